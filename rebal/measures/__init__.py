"""What a row or an objective can measure. Each measure gives its value in plain NumPy, and its form in a problem."""

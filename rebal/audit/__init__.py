"""Judges a trade list by plain arithmetic on its quantities. It knows no solver, and it alone sets the status."""

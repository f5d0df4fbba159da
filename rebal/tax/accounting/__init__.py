"""Tax on trades that are known, by plain arithmetic on lots."""

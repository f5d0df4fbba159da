"""Tax on trades that are still to be chosen, as variables and rows of a problem."""

"""Search over variables that must lie in one of several intervals: least sizes, counts and fixed costs."""

"""The formulas that make a report follow edits to its trade list."""

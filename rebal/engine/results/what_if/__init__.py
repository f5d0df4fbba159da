"""Writes the audit of a trade list again as spreadsheet formulas, so that a report follows edits to the list."""

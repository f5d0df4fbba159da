"""A book written out again: as a folder, as a workbook, or inside a report."""

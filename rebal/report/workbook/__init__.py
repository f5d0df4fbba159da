"""The Excel workbooks: the report and the starter book."""

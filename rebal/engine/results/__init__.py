"""Audited results as the tables and the summary of an `Outcome`."""

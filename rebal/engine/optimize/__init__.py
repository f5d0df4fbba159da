"""Solves one plan, by the method that its objective and its accounts call for."""

"""Measures of risk: volatility and its parts, and losses over scenarios."""

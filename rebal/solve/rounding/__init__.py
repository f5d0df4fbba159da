"""Rounds a fractional answer to whole lots."""

from rebal.solve.rounding.rounding import round_to_lots

__all__ = ["round_to_lots"]

"""Rounds a fractional answer to whole lots. docs/development/rounding-and-search.md describes the stages."""

from rebal.solve.rounding.whole_lots import find_any_list, round_to_lots

__all__ = ["find_any_list", "round_to_lots"]

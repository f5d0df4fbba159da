"""Rounds a fractional answer to whole lots. docs/development/rounding-and-search.md describes the stages."""

from rebal.solve.rounding.rounder import round_to_lots

__all__ = ["round_to_lots"]

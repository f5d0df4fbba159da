"""Cells in, a typed `Book` out, and back again."""

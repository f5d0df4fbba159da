"""Puts the readers together: a path in, a `Book` or a `TradeList` out."""

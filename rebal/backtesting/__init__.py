"""Replays a book over its own prices: on each date, what `run` and `apply` would do, in memory."""

"""The one solver-neutral description of a rebalance. It knows variables and rows, and nothing of sheets."""

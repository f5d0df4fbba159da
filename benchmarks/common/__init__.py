"""What the benchmarks share: a synthetic market, clocks and tables."""

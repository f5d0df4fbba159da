"""Measurements of rebal beside its peers. Run `python -m benchmarks --help`."""

"""Grantline and its peers, measured in one run. `benchmarks/run` is the command."""

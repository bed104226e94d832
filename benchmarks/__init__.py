"""Benchmarks of oefcore against its peers. Run `python -m benchmarks --help` in the checkout."""

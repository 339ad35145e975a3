"""Benchmarks, run from the checkout as `python -m benchmarks.NAME DATA`. See docs/benchmarks.md."""

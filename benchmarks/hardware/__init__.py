"""One command that checks and times the library on a device: `python -m benchmarks.hardware`."""

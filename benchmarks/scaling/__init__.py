"""The measurements of docs/scaling.md. See `python -m benchmarks.scaling --help`."""

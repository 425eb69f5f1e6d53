"""Speed and memory measurements; run `python -m benchmarks` from the repository."""

"""Speed, memory and accuracy checks. Run one with `python -m benchmarks.NAME`."""

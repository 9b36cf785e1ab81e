"""Speed and memory, measured beside qram-simulator. Run `python -m benchmarks`."""

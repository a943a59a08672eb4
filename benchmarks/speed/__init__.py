"""Time and memory. docs/benchmarks/speed.md has the method and the figures."""

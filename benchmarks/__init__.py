"""Benchmarks of mosimopt. Run each one as ``python -m benchmarks.<name>``."""

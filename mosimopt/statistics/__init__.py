"""Intervals, bounds and tests. No other package makes a confidence statement."""

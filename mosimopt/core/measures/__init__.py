"""Measures: figures that are worked out across the replications of one design.

A new one is a subclass of ``base.Measure``. Searches, bounds, journals and reports need no change.
"""

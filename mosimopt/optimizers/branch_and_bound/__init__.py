"""Probabilistic branch and bound: one partition, one loop, and the algorithms on them."""

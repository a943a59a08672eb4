"""Weighted sampling without replacement."""

import numpy as np

from mosimopt.core.types import Array


def weighted_sample(weight: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw up to ``n`` different rows, in turn and by weight (Efraimidis and Spirakis 2006)."""
    return np.argsort(rng.exponential(size=len(weight)) / weight)[:n]

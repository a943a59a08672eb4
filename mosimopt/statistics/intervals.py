"""Confidence intervals and one-sided bounds."""

import numpy as np
from scipy import stats

from mosimopt.core.types import Array


def margins(se: Array, dof: Array | None, level: float) -> Array:
    """Return how far each true mean may lie above its estimate, at a one-sided level.

    Student's t applies with ``dof`` degrees of freedom for each row, and the normal law without.
    """
    factor = stats.norm.ppf(level) if dof is None else stats.t.ppf(level, dof)[:, None]
    return np.where(se == 0, 0.0, factor * se)  # an exact value needs no degrees of freedom


def median_interval(values: Array, confidence: float) -> tuple[float, float]:
    """Bound the median by order statistics. NaN if there are too few values for that level."""
    n = len(values)
    outside = int((stats.binom.cdf(np.arange(n), n, 0.5) <= (1 - confidence) / 2).sum())
    if outside == 0:
        return np.nan, np.nan
    ordered = np.sort(values)
    return ordered[outside - 1], ordered[n - outside]

"""Rank statistics for scores over runs."""

import numpy as np
from scipy import stats

from mosimopt.core.types import Array


def median_interval(values: Array, confidence: float) -> tuple[float, float]:
    """Bound the median by order statistics. NaN if there are too few values for that level."""
    n = len(values)
    outside = int((stats.binom.cdf(np.arange(n), n, 0.5) <= (1 - confidence) / 2).sum())
    if outside == 0:
        return np.nan, np.nan
    ordered = np.sort(values)
    return ordered[outside - 1], ordered[n - outside]


def signed_rank_p(a: Array, b: Array) -> float:
    """Test paired scores, which may be infinite, for a difference. Pairs with NaN are left out."""
    paired = ~np.isnan(a) & ~np.isnan(b)
    if not paired.any():
        return np.nan
    differing = paired & (a != b)
    if not differing.any():
        return 1.0
    differences = a[differing] - b[differing]
    signed_ranks = np.sign(differences) * stats.rankdata(np.abs(differences))
    return float(stats.wilcoxon(signed_ranks).pvalue) if len(signed_ranks) > 1 else 1.0


def holm(p: Array) -> Array:
    """Adjust p-values for multiple tests by the step-down method of Holm (1979), skipping NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted

"""Significance tests."""

import numpy as np
from scipy import special, stats

from mosimopt.core.types import Array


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


def variance_ratio_p(ratio: float, dof: float, reference_dof: float) -> float:
    """Test whether one variance exceeds another, from the ratio of their estimates (the F test)."""
    return float(special.fdtrc(dof, reference_dof, ratio))

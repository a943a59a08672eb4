"""Anchors: the means at which a link is linearised and the noise is evaluated.

The further an anchor moves out towards a design's own mean, the less that mean weighs. That is
right at a pole, but it would lose a rare loss. Replications tell the two apart.
"""

from collections.abc import Callable

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.link import Link
from mosimopt.models.observations import Replications
from mosimopt.statistics.tails import TREND_SHARE

_N_BISECTIONS = 14
#: An outlier misses by more than this many times the median miss, which is four normal deviations.
_OUTLYING = 6.0
#: Replications agree on an outlier if its miss is this many of their own standard errors.
_AGREEMENT = 1.5


def anchors(
    link: Link,
    noise: Callable[[Array], Array],
    held_out: Array,
    variance: Array,
    calls: Replications,
) -> tuple[Array, Array]:
    """Return each design's anchor and whether it is a real outlier, given its held-out value.

    ``noise`` gives the latent variance of a replication at a mean.
    """
    (weight, mean, squares), expected = calls.moments, link.mean(held_out)
    mode = _mode(link, noise, held_out, variance * weight, mean)
    z = (
        (mean - expected)
        / link.slope(expected)
        / np.sqrt(variance + noise(expected) / weight + TINY)
    )
    miss = np.abs(z - np.median(z))
    is_outlier = (miss > max(_OUTLYING * np.median(miss), 2)) & (link.room(expected) > 0.5)
    # One large value among ordinary ones puts a mean one standard error out, and no further.
    is_checked, se = calls.dof > 0, np.sqrt(squares / weight / np.maximum(calls.dof, 1))
    is_confirmed = is_checked & (np.abs(mean - expected) > _AGREEMENT * se)
    # Outliers with one call are taken to be like most of those that were checked.
    are_real = 2 * np.sum(is_outlier & is_confirmed) > np.sum(is_outlier & is_checked)
    is_real = np.where(is_checked, is_confirmed, are_real)
    is_noise = is_outlier & (is_checked | ~is_at_end(held_out, z))
    is_real &= is_outlier
    return np.select([is_real, is_noise], [mean, expected], mode), is_real


def is_at_end(expected: Array, miss: Array) -> Array:
    """Mark the misses that carry on beyond the far end of a trend."""
    low, high = np.quantile(expected, [TREND_SHARE, 1 - TREND_SHARE])
    return np.where(miss > 0, expected > high, expected < low)


def _mode(
    link: Link, noise: Callable[[Array], Array], belief: Array, variance: Array, observed: Array
) -> Array:
    """Return the most probable means, given a belief and the quasi-likelihood of observed values.

    The latent value ``f`` solves ``(f - belief) / variance = (observed - mean) / (slope noise)``.
    """
    near, far = belief, link.latent(link.inside(observed))
    for _ in range(_N_BISECTIONS):
        middle = 0.5 * (near + far)
        mean = link.mean(middle)
        pull = variance * np.abs(observed - mean) / link.slope(mean)
        falls_short = pull > np.abs(middle - belief) * noise(mean)
        near, far = np.where(falls_short, middle, near), np.where(falls_short, far, middle)
    return link.mean(far)

"""How far a model understates its errors, as its predictions of other designs show.

A *trial* is a design's miss, the variance that the model stated for it, and its noise. If the
model's variance is too small by a factor, the miss has the variance ``factor stated + noise``.
"""

import numpy as np
from scipy.spatial.distance import cdist

from mosimopt.core.types import TINY, Array

#: The logarithms of the factors that are tried. Their prior is half a normal law.
_LOG_FACTORS, _PRIOR_SD = np.arange(16) / 2, 1.5
#: A factor rests on about this many trials.
_N_TRIALS = 30
#: A miss has Student's law with so many degrees of freedom.
_DOF = 6
#: A mean miss within this many standard errors is put down to chance.
_CHANCE = 2.5


def local_inflation(places: Array, designs: Array, trials: Array) -> Array:
    """Return the likeliest factor at each place, from the trials of the designs around it."""
    squares, k = cdist(places, designs, "sqeuclidean"), min(_N_TRIALS, len(designs) - 1)
    reach = np.partition(squares, k, axis=1)[:, [k]] + TINY
    weights = np.maximum(1 - (squares / reach) ** 2, 0)
    best = (weights @ _losses(trials) + (_LOG_FACTORS / _PRIOR_SD) ** 2).argmin(axis=1)
    return np.exp(_LOG_FACTORS[best])


def evident_bias(miss: Array, variance: Array) -> float:
    """Return the mean miss, shrunk so that it is 0 where chance explains it.

    Its variance is the larger of the stated one and the jackknife's, so a bias has to show at
    several designs.
    """
    if len(miss) < 3:
        return 0.0
    weights = 1 / (variance + TINY)
    weights /= weights.sum()
    mean = weights @ miss
    influence = weights * (miss - mean) / (1 - weights + TINY)
    by_chance = _CHANCE**2 * max(weights**2 @ variance, influence @ influence)
    return float(np.sign(mean) * np.sqrt(np.maximum(mean**2 - by_chance, 0)))


def _losses(trials: Array) -> Array:
    """Return twice the negative log likelihood, by trial and factor."""
    miss, stated, noise = trials.T[..., None]
    total = np.exp(_LOG_FACTORS) * stated + noise + TINY
    return np.log(total) + (_DOF + 1) * np.log1p(miss**2 / total / _DOF)

"""Common random numbers: small groups of designs share streams, and what they share is removed.

Under stream ``s`` a replication at ``x`` is taken to be
``f(x) + sd(x) * (sqrt(rho) * z[s] + sqrt(1 - rho) * e)``, with independent standard normal ``z[s]``
and ``e``. That is a one-way random-effects model (Searle et al. 1992), whose intraclass correlation
is ``rho``. The other designs of the stream tell ``z[s]``, and the data tell ``rho``.
"""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import TINY, Array

_N_UPDATES = 20
#: The values of ``rho`` that are tried.
_CORRELATIONS = 1 - np.geomspace(0.98, 0.002, 12)


@dataclass(frozen=True, eq=False)
class StreamEffects:
    """What common streams did to one output.

    Attributes
    ----------
    effect : ndarray
        The part of each call that the rest of its stream reveals.
    weight : ndarray
        Each call's precision once that is removed, 1 for a typical one.
    noise_sizes : ndarray or None
        The coefficients of the variance function of calls as they came.
    common_share : float
        The share of a call's variance that stays in the average of all, as a shift of all designs.
    """

    effect: Array | float = 0.0
    weight: Array | float = 1.0
    noise_sizes: Array | None = None
    common_share: float = 0.0


def stream_effects(
    stream: Array, residual: Array, terms: Array, model_error: Array
) -> StreamEffects:
    """Estimate the streams' effects from residuals, given the variances of noise and model.

    Each array has an entry for each call. A negative ``stream`` is shared with no other.
    """
    stream = np.where(stream < 0, -1 - np.arange(len(stream)), stream)
    _, stream, size = np.unique(stream, return_inverse=True, return_counts=True)
    if size.max() == 1:
        return StreamEffects()
    sizes = _noise_sizes(residual**2, terms, model_error)
    noise = terms @ sizes + TINY
    sd = np.sqrt(noise)
    z, model_error = residual / sd, model_error / noise  # both in units of the noise
    rho = min(_CORRELATIONS, key=lambda rho: _loss(rho, stream, z, model_error))
    precision = 1 / (1 - rho + model_error)
    total = np.bincount(stream, precision) + TINY
    # The level that all streams share belongs to the function. This is its least-squares estimate.
    shares = 1 / (rho + 1 / total)
    shares /= shares.sum()
    z = z - shares @ (np.bincount(stream, precision * z) / total)
    # A call is corrected by the others alone, so that its own signal stays whole.
    effect_variance = 1 / (total[stream] - precision + 1 / rho)
    effect = (np.bincount(stream, precision * z)[stream] - precision * z) * effect_variance
    weight = 1 / (1 - rho + effect_variance)
    return StreamEffects(sd * effect, weight / np.median(weight), sizes, rho * shares @ shares)


def _noise_sizes(squares: Array, terms: Array, model_error: Array) -> Array:
    """Return the likeliest coefficients of the terms, by multiplicative updates."""
    sizes = squares.mean() / (terms.mean(axis=0) + TINY) / terms.shape[1]
    for _ in range(_N_UPDATES):
        total = terms @ sizes + model_error + TINY
        sizes = sizes * ((squares / total**2) @ terms) / ((1 / total) @ terms + TINY)
    return sizes


def _loss(rho: float, stream: Array, z: Array, model_error: Array) -> float:
    """Return twice the negative log likelihood, with the scale of the residuals profiled out."""
    precision = 1 / (1 - rho + model_error)
    information = np.bincount(stream, precision) + 1 / rho
    squares = precision @ z**2 - (np.bincount(stream, precision * z) ** 2 / information).sum()
    log_determinant = np.log(rho * information).sum() - np.log(precision).sum()
    return float(log_determinant + len(z) * np.log(max(squares, TINY)))

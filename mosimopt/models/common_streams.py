"""Common random numbers: small groups of points share streams, and what they share is removed.

Under stream ``s`` a replication at ``x`` is taken to be
``f(x) + sd(x) * (sqrt(rho) * z[s] + sqrt(1 - rho) * e)``, with independent standard normal ``z[s]``
and ``e``. That is a one-way random-effects model (Searle et al. 1992), whose intraclass correlation
is ``rho``. The other points of the stream tell ``z[s]``, and the data tell ``rho``. With hundreds
of streams in a run, noise that does not follow this form still averages out.
"""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import TINY, Array

#: The values of ``rho`` that are tried.
_CORRELATIONS = np.array([0.02, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.87, 0.94, 0.98, 0.995])
#: The correlation is estimated from this many of the latest observations.
_N_RECENT = 5000
#: A residual of this many deviations is an outlier: the model has failed there, not the stream.
_OUTLIER = 12
#: Residuals are clipped to this many deviations for the likelihood, in case of heavy tails.
_CLIP = 4
_LEAST_TOTAL = 1e-9


def assign_streams(counts: Array, group_size: int, rng: np.random.Generator) -> Array:
    """Return each point's first stream, from 0. Points with like counts are grouped at random."""
    order = np.lexsort((rng.random(len(counts)), counts))
    n_groups = max(1, round(len(counts) / group_size))
    group = np.empty(len(counts), dtype=int)
    group[order] = np.arange(len(counts)) * n_groups // len(counts)
    widths = np.zeros(n_groups, dtype=int)
    np.maximum.at(widths, group, counts)
    return (widths.cumsum() - widths)[group]


@dataclass(frozen=True, eq=False)
class StreamEffects:
    """What common streams did to one output.

    Attributes
    ----------
    effect : ndarray
        The part of each observation that the rest of its stream reveals.
    weight : ndarray
        Each observation's precision once that is removed, 1 for a typical one.
    correlation : float
        ``rho``: the share of the noise variance that a stream has in common at all points.
    n_streams : float
        The effective number of streams, over which whatever they share is averaged.
    """

    effect: Array
    weight: Array
    correlation: float
    n_streams: float


def stream_effects(
    stream: Array, residual: Array, noise: Array, model_error: Array
) -> StreamEffects:
    """Estimate the streams' effects from residuals, given the variances of noise and model.

    Each array has a row an observation. A negative ``stream`` is shared with no other.
    """
    stream = np.where(stream < 0, -1 - np.arange(len(stream)), stream)
    _, stream, size = np.unique(stream, return_inverse=True, return_counts=True)
    sd = np.sqrt(noise)
    z, model_error = residual / sd, model_error / noise  # both in units of the noise
    model_error += np.where(z**2 > _OUTLIER**2 * (1 + model_error), z**2, 0.0)
    rho = _likeliest_correlation(stream[-_N_RECENT:], z[-_N_RECENT:], model_error[-_N_RECENT:])
    precision = 1 / (1 - rho + model_error)
    evidence = np.bincount(stream, precision * z)
    information = np.bincount(stream, precision) + 1 / rho
    # An observation is corrected by the others alone, so that its own signal stays whole.
    effect_variance = 1 / (information[stream] - precision)
    effect = (evidence[stream] - precision * z) * effect_variance
    weight = 1 / (1 - rho + effect_variance)
    explained = rho - effect_variance
    effect -= explained * effect.sum() / max(explained.sum(), _LEAST_TOTAL)  # they average to 0
    n_streams = len(stream) ** 2 / float(size @ size)
    return StreamEffects(sd * effect, weight / np.median(weight), rho, n_streams)


def _likeliest_correlation(stream: Array, z: Array, model_error: Array) -> float:
    """Maximise the likelihood, with the overall scale of the residuals profiled out."""
    z = np.clip(z, -_CLIP * np.sqrt(1 + model_error), _CLIP * np.sqrt(1 + model_error))
    losses = []
    for rho in _CORRELATIONS:
        precision = 1 / (1 - rho + model_error)
        information = np.bincount(stream, precision) + 1 / rho
        squares = precision @ z**2 - (np.bincount(stream, precision * z) ** 2 / information).sum()
        log_determinant = np.log(rho * information).sum() - np.log(precision).sum()
        losses.append(log_determinant + len(z) * np.log(max(squares, TINY)))
    return float(_CORRELATIONS[np.argmin(losses)])

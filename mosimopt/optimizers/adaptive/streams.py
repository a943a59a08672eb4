"""Common random numbers: small groups of points share streams, and what they share is removed.

Under stream ``s`` a replication at ``x`` is taken to be
``f(x) + sd(x) * (sqrt(rho) * z[s] + sqrt(1 - rho) * e)``. The other points of the stream tell
``z[s]``, and the data tell ``rho``. With hundreds of streams in a run, noise that does not follow
this form still averages out.
"""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array

_SHARES = np.array([0.02, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.87, 0.94, 0.98, 0.995])
_RECENT = 5000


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
class SharedNoise:
    """What common streams did to one output.

    Attributes
    ----------
    effect : ndarray
        The part of each observation that the rest of its stream reveals.
    weight : ndarray
        Each observation's precision once that is removed, 1 for a typical one.
    share : float
        The share of the noise variance that a stream has in common at all points.
    n_streams : float
        The effective number of streams, over which whatever they share is averaged.
    """

    effect: Array
    weight: Array
    share: float
    n_streams: float


def shared_noise(stream: Array, residual: Array, noise: Array, model_error: Array) -> SharedNoise:
    """Estimate the streams' effects from residuals, given the variances of noise and model."""
    stream = np.where(stream < 0, -1 - np.arange(len(stream)), stream)
    _, stream, size = np.unique(stream, return_inverse=True, return_counts=True)
    sd = np.sqrt(noise)
    z, blur = residual / sd, model_error / noise
    blur += np.where(z**2 > 12**2 * (1 + blur), z**2, 0.0)  # there the model has failed
    share = _likeliest_share(stream[-_RECENT:], z[-_RECENT:], blur[-_RECENT:])
    precision = 1 / (1 - share + blur)
    evidence = np.bincount(stream, precision * z)
    information = np.bincount(stream, precision) + 1 / share
    # An observation is corrected by the others alone, so that its own signal stays whole.
    doubt = 1 / (information[stream] - precision)
    effect = (evidence[stream] - precision * z) * doubt
    weight = 1 / (1 - share + doubt)
    known = share - doubt
    effect -= known * effect.sum() / max(known.sum(), 1e-9)  # the streams average to zero
    return SharedNoise(
        sd * effect, weight / np.median(weight), share, len(stream) ** 2 / float(size @ size)
    )


def _likeliest_share(stream: Array, z: Array, blur: Array) -> float:
    z = np.clip(z, -4 * np.sqrt(1 + blur), 4 * np.sqrt(1 + blur))
    losses = []
    for share in _SHARES:
        precision = 1 / (1 - share + blur)
        information = np.bincount(stream, precision) + 1 / share
        misfit = precision @ z**2 - (np.bincount(stream, precision * z) ** 2 / information).sum()
        spread = np.log(share * information).sum() - np.log(precision).sum()
        losses.append(spread + len(z) * np.log(max(misfit, 1e-30)))  # whatever the overall scale
    return float(_SHARES[np.argmin(losses)])

"""Anchors: the means at which the noise is looked up, and at which a link is linearised."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.link import Link, Links
from mosimopt.models.observations import Observations
from mosimopt.models.regression import PointFits
from mosimopt.models.shrinkage import contradiction
from mosimopt.models.support import Support, find_support
from mosimopt.models.variance_function import VarianceFunction

_N_BISECTIONS = 14
#: An anchor stays inside the range by so many events in all the calls, within these limits, in
#: softnesses. At the very end a tangent would take a long run without events for no news at all.
_EDGE_EVENTS, _EDGE_LIMITS = 2.0, (2e-3, 0.03)
#: A replication is far off at this many of the deviations that are usual between replications.
_REACH = 6.0


@dataclass(frozen=True, eq=False)
class Anchors:
    """Two estimates of each observed point's means, with each output's support and link.

    Attributes
    ----------
    held_out : ndarray
        What the other points predict, unless the point's own replications refute it. The noise is
        fitted against this. The point's own mean would not do: a run of zeros from a yes-or-no
        output would pass for a place without noise.
    mode : ndarray
        That weighed against its own replications, where a link needs a tangent.
    """

    supports: Sequence[Support]
    links: Links
    held_out: Array
    mode: Array


def first_anchors(data: Observations) -> Anchors:
    """Return the anchors before there is any model."""
    supports = [find_support(data, k) for k in range(len(data.unit))]
    links = Links([support.bounding(Link()) for support in supports])
    mean = data.pool(data.values).mean
    is_bounded = [link.is_bounded for link in links]
    mean = np.where(is_bounded, 0.5 * (mean + data.values.mean(axis=0)), mean)
    return Anchors(supports, links, mean, mean)


def next_anchors(
    data: Observations,
    embedded: Array,
    fits: PointFits,
    links: Links,
    noise: Sequence[VarianceFunction],
) -> Anchors:
    """Return the anchors for new data, given the last fits, links and variance functions."""
    supports = [find_support(data, k) for k in range(len(data.unit))]
    links = Links([support.bounding(link) for support, link in zip(supports, links, strict=True)])
    moments, n = data.pool(data.values), np.maximum(data.n, 1)
    own = np.where(data.n[:, None] > 0, moments.mean, fits.held_out)
    scatter = moments.squares / np.maximum(data.dof, 1)[:, None]
    held_out, mode = own.copy(), own.copy()
    spread = (fits.variance + fits.discrepancy) / links.slope(fits.mean) ** 2
    for k, (link, function) in enumerate(zip(links, noise, strict=True)):
        if link.is_bounded and not function.is_noisy:
            function = VarianceFunction(embedded, own[:, k], np.zeros(len(n)), n, supports[k])

        if function.is_noisy:
            expected = _within_reach(data, k, fits.held_out[:, k], scatter[:, k])
            way = (link, function, embedded, expected, own[:, k], scatter[:, k], n, data.n_calls)
            held_out[:, k] = anchor(*way)
            mode[:, k] = held_out[:, k] if link.is_identity else anchor(*way, spread[:, k])
    return Anchors(supports, links, held_out, mode)


def _within_reach(data: Observations, k: int, expected: Array, scatter: Array) -> Array:
    """Return the expected means, or a point's nearest replication if all of them are far off.

    This asks no noise model. One that had put a pole's scatter down to a small value would make
    every value seem possible there, and so never recover.
    """
    if not scatter.any():
        return expected
    low, high = np.full(len(expected), np.inf), np.full(len(expected), -np.inf)
    np.minimum.at(low, data.point, data.values[:, k])
    np.maximum.at(high, data.point, data.values[:, k])
    nearest = np.where(scatter > 0, np.clip(expected, low, high), expected)
    usual = np.sqrt(np.median(scatter[scatter > 0]))
    return np.where(np.abs(nearest - expected) > _REACH * usual, nearest, expected)


def anchor(
    link: Link,
    variance: VarianceFunction,
    embedded: Array,
    expected: Array,
    observed: Array,
    scatter: Array,
    n: Array,
    n_calls: int,
    model_variance: Array | float = 0.0,
) -> Array:
    """Return means on the way from what a model ``expected`` to ``observed`` means of ``n`` calls.

    Each goes as far as the posterior mode, given the latent ``model_variance``. It goes at least
    until the observed mean no longer refutes it, as at the end of a score interval (Wilson 1927).
    A mean of a few refutes nothing that lies within their ``scatter``, as after a shock.
    ``n_calls`` are those of the whole run.
    """
    edge = float(np.clip(_EDGE_EVENTS / n_calls, *_EDGE_LIMITS))
    result, model_variance = link.inside(expected, edge).copy(), model_variance * np.ones(len(n))
    start, most_errors = link.latent(result), contradiction(n, strict=link.is_bounded)
    by_noise = most_errors**2 * variance(embedded, result) / n
    most_errors = contradiction(n, strict=True)
    by_scatter = scatter * np.minimum(most_errors**2 / n, 1)
    is_refuted = (observed - result) ** 2 > np.maximum(by_noise, by_scatter)

    def falls_short(rows: Array, mean: Array, latent: Array) -> Array:
        noise, miss = variance(embedded[rows], mean) / n[rows] + TINY, np.abs(observed[rows] - mean)
        pull = model_variance[rows] * miss * link.slope(mean) / noise
        refutes = is_refuted[rows] & (miss**2 > most_errors[rows] ** 2 * noise)
        return refutes | (pull > np.abs(latent - start[rows]))

    rows = np.flatnonzero(falls_short(np.arange(len(result)), result, start))
    if len(rows):
        near, far = start[rows], link.latent(link.inside(observed[rows], edge))
        for _ in range(_N_BISECTIONS):
            middle = 0.5 * (near + far)
            is_short = falls_short(rows, link.mean(middle), middle)
            near, far = np.where(is_short, middle, near), np.where(is_short, far, middle)
        result[rows] = link.mean(far)
    return result

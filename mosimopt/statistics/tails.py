"""How far from its usual value a design's next call could lie, going by the calls of all designs.

A few replications of one design hide the tail of its noise. So each residual ``r`` of any design is
carried over to the others. With ``z = r / s`` its size in units of the noise ``s`` where it was
seen, it stands at a design with the noise ``t`` for ``min(r, t z max(1, z / 4) ** 0.5)``. The
ordinary tail thus follows the local noise, and an event far beyond it keeps its size.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mosimopt.core.types import Array

#: The noise is judged by groups of at least so many residuals, and by this quantile of their sizes.
_GROUP_SIZE, _NOISE_QUANTILE = 30, 0.8
#: The score up to which a residual belongs to the ordinary tail.
_ORDINARY_SCORE = 4.0
#: The next record is taken to lie as far past the largest residual as that lies past this one.
_RUNNER_UP = 3
#: Only so many of the largest residuals, and of the largest scores, can matter.
_N_LARGEST = 20
#: A single call is compared with so many of the nearest others.
_N_NEIGHBOURS = 10
#: Where the level is among this extreme share of all calls, a trend may explain a stray value.
TREND_SHARE = 0.2


class Tails(NamedTuple):
    """Distances down and up, each array of shape (2, designs).

    ``extreme`` is that of the next record of any kind, and ``rare`` that of an event which normal
    noise cannot explain. ``is_flat`` marks the designs whose calls are mostly equal, or
    nearly so beside a few events.
    """

    extreme: Array
    rare: Array
    is_flat: Array

    @classmethod
    def none(cls, n: int) -> "Tails":
        """Return the tails of an output that has not varied at any of so many designs."""
        return cls(np.zeros((2, n)), np.zeros((2, n)), np.zeros(n, dtype=bool))


def tails(values: Array, design: Array, n_designs: int) -> Tails:
    """Return the tails of one output, which has varied at some design."""
    order = np.lexsort((values, design))
    order = order[~np.isnan(values[order])]
    values, design = values[order], design[order]
    n = np.bincount(design, minlength=n_designs)
    middle = _middles(values, n)
    level = np.full(n_designs, np.nan)
    level[n > 0] = values[middle]
    residuals, design = np.delete(values - level[design], middle), np.delete(design, middle)
    found = Tails.none(n_designs)
    noise, is_rough = _noise(np.abs(residuals), design, level)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scores = residuals / noise[design]
    threshold = 2 * np.sqrt(2 * np.log(len(residuals) + _GROUP_SIZE))  # twice the normal's extreme
    # Where a few events dwarf the noise, that says nothing of the size of the next one.
    found.is_flat[:] = noise == 0
    found.is_flat[design[np.abs(scores) > threshold**2]] = True
    usual = np.median(noise[noise > 0]) if noise.any() else 1.0
    noise, share = np.maximum(noise, usual * (found.is_flat | is_rough)), n / n.sum()
    for side, sign in enumerate((-1, 1)):
        r, z = (sign * part[sign * residuals > 0] for part in (residuals, scores))
        top = np.union1d(np.argsort(r)[-_N_LARGEST:], np.argsort(z)[-_N_LARGEST:])
        r, z = r[top], z[top]
        with np.errstate(over="ignore"):
            sizes = np.minimum(r, noise[:, None] * z * np.sqrt(np.maximum(1, z / _ORDINARY_SCORE)))
        found.extreme[side] = next_record(sizes, share)
        found.rare[side] = next_record(sizes * (z > threshold), share)
    return found


def next_record(sizes: Array, share: Array | float = 1.0) -> Array:
    """Extrapolate the largest of each row of sizes (after Robson and Whitlock 1964).

    A design that has only a ``share`` of the calls needs that much less of the extrapolation.
    """
    ordered = np.sort(np.pad(sizes, [(0, 0), (_RUNNER_UP, 0)]), axis=1)
    return ordered[:, -1] + share * (ordered[:, -1] - ordered[:, -_RUNNER_UP])


def _middles(values: Array, n: Array) -> Array:
    """Return the place of each design's median. Of two, it is that nearer the median of all."""
    start, n = (n.cumsum() - n)[n > 0], n[n > 0]
    lower, upper = start + (n - 1) // 2, start + n // 2
    usual = np.median(values) if len(values) else 0.0
    return np.where(np.abs(values[lower] - usual) <= np.abs(values[upper] - usual), lower, upper)


def _noise(sizes: Array, design: Array, level: Array) -> tuple[Array, Array]:
    """Return a robust deviation for each design, and whether it rests on too few residuals.

    Designs with few calls join others of like level.
    """
    dof = np.bincount(design, minlength=len(level))
    by_level = np.argsort(level, kind="stable")
    few = by_level[(dof[by_level] > 0) & (dof[by_level] < _GROUP_SIZE)]
    group = len(sizes) + np.arange(len(level))
    last = max(dof[few].sum() // _GROUP_SIZE - 1, 0)
    group[few] = np.minimum((dof[few].cumsum() - dof[few]) // _GROUP_SIZE, last)
    groups, counts = np.unique(group[design], return_counts=True)
    ordered = sizes[np.lexsort((sizes, group[design]))]
    quantiles = ordered[counts.cumsum() - counts + (_NOISE_QUANTILE * counts).astype(int)]
    known = by_level[dof[by_level] > 0]
    deviations = quantiles[np.searchsorted(groups, group[known])] / ndtri(0.5 + _NOISE_QUANTILE / 2)
    noise = np.nan_to_num(np.interp(level, level[known], deviations), nan=np.median(deviations))
    noise[known] = deviations
    return noise, (dof < _GROUP_SIZE) & (dof[few].sum() < _GROUP_SIZE)


def isolated(values: Array, U: Array, is_single: Array, factor: float) -> tuple[Array, Array]:
    """Find single calls that stand apart from their neighbours by ``factor`` times their spread.

    Without a replication, only its neighbours can show that a call met an event. Return the rows
    of such calls, and how far each lies from the neighbours' median.
    """
    rows, found = np.flatnonzero(~np.isnan(values)), {}
    for sign in (-1, 1) if len(rows) > _N_NEIGHBOURS else ():
        y = sign * values[rows]
        singles = np.flatnonzero(is_single[rows])
        trend = np.quantile(y, 1 - TREND_SHARE)
        for i in singles[np.argsort(y[singles])[-_N_LARGEST:]]:
            distance = np.square(U[rows] - U[rows[i]]).sum(axis=1)
            distance[i] = np.inf
            near = np.sort(y[np.argpartition(distance, _N_NEIGHBOURS - 1)[:_N_NEIGHBOURS]])
            if y[i] - near[-2] > factor * (near[-2] - near[1]) and np.median(near) <= trend:
                found[rows[i]] = sign * (y[i] - np.median(near))
    return np.array(list(found), dtype=int), np.array(list(found.values()))

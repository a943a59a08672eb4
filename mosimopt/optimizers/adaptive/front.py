"""Geometry of a front: its extent, distances behind it, and well-spread subsets of it."""

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import Array

#: How far the search widens the dominance cone.
SLOPE = 0.01
_REACH = 5.0


def widen(F: Array, slope: float = SLOPE) -> Array:
    """Return values whose dominance also rejects trade-offs steeper than ``1 / slope``.

    ``F`` runs from 0 to about 1 on the front. The charge for a bad value is capped, so that a
    clear lead in another objective survives however wrong the scale is.
    """
    return F + slope * np.clip(F, -_REACH, _REACH).sum(axis=1, keepdims=True)


def shortfall(A: Array, B: Array) -> Array:
    """Return the most by which row ``i`` of ``A`` is worse than row ``j`` of ``B``."""
    columns = np.ascontiguousarray(B.T)
    worst = A[:, :1] - columns[0]
    for k in range(1, A.shape[1]):
        np.maximum(worst, A[:, k : k + 1] - columns[k], out=worst)
    return worst


def gap(F: Array, front: Array) -> Array:
    """Return how much each row must gain in every objective for ``front`` not to dominate it."""
    blocks = np.array_split(F, 1 + len(F) // 5000)
    return -np.concatenate([shortfall(front, block).min(axis=0) for block in blocks])


def spread(F: Array, n: int) -> Array:
    """Return up to ``n`` row numbers, each that of the row which the earlier ones cover worst.

    Non-dominated rows come first, in an order that keeps every prefix well spread.
    """
    tie_break = -1e-6 * F.sum(axis=1)
    missed = shortfall(F, F) + tie_break
    np.fill_diagonal(missed, -np.inf)
    uncovered = np.full(len(F), np.inf)
    chosen = np.empty(min(n, len(F)), dtype=int)
    row = tie_break.argmax()
    for place in range(len(chosen)):
        chosen[place] = row
        row = np.minimum(uncovered, missed[row], out=uncovered).argmax()
    return chosen


def cover(F: Array, n: int) -> Array:
    """Return up to ``n`` row numbers whose rows have a low IGD+ against all of ``F``.

    Starting from :func:`spread`, each member in turn gives way to the best replacement.
    """
    chosen = spread(F, n)
    if len(F) <= n:
        return chosen
    distance = np.zeros((len(F), len(F)), dtype=np.float32)  # to row j, from its stand-in i
    for column in (F - F.min(axis=0)).T.astype(np.float32):
        distance += np.maximum(column[:, None] - column, 0) ** 2
    np.sqrt(distance, out=distance)
    by_target, farthest = np.ascontiguousarray(distance.T), distance.max()
    served = np.full(len(F), farthest)
    total = distance.sum(axis=1, dtype=float)  # the sum of distances if each row were added
    for place in np.tile(np.arange(n), 4):
        others = np.delete(chosen, place)
        now = distance[others].min(axis=0, initial=farthest)
        moved = np.flatnonzero(now != served)
        block = by_target[moved]
        change = np.minimum(block, now[moved, None]) - np.minimum(block, served[moved, None])
        total += change.sum(axis=0, dtype=float)
        served = now
        candidates = total.copy()
        candidates[others] = np.inf
        chosen[place] = candidates.argmin()
    return chosen


def credible(F: Array, se: Array) -> Array:
    """Mark the rows that do not owe their place to a doubtful lead bought at a great price.

    A row that is best by a hair in one objective and far worse in another more likely shows an
    error of its estimate than a real trade-off.
    """
    total = F.sum(axis=1)
    price = total - total[:, None]  # of choosing j in the place of i
    is_explained = price > np.maximum(5 * se.sum(axis=1), 0.25)
    doubt = np.minimum(4 * price, 3.5)  # the greater the price, the clearer the lead must be
    for value, error in zip(F.T, se.T, strict=True):
        is_explained &= value[:, None] - value <= doubt * (0.7 * error + 0.3 * error[:, None])
    return ~is_explained.any(axis=0)


def extent(F: Array, se: Array, least: Array) -> Array:
    """Return the range of the front of ``F`` without its stragglers, and at least ``least``."""
    top = nondominated(F)
    front, se = F[top], se[top]
    low, high = np.quantile(front, [0.1, 0.9], axis=0)
    scale = np.maximum(high - low, least)
    scaled = (front - low) / scale
    keep = nondominated(widen(scaled)) & credible(scaled, se / scale)
    return np.maximum(np.ptp(front[keep], axis=0), least)

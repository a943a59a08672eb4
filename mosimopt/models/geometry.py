"""Geometry of a front: distances behind it, and well-spread subsets of it."""

from collections.abc import Sequence

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.linalg import JITTER


def shortfall(A: Array, B: Array) -> Array:
    """Return the most by which row ``i`` of ``A`` is worse than row ``j`` of ``B``."""
    columns = np.ascontiguousarray(B.T)
    worst = A[:, :1] - columns[0]
    for k in range(1, A.shape[1]):
        np.maximum(worst, A[:, k : k + 1] - columns[k], out=worst)
    return worst


def gap(F: Array, front: Array) -> Array:
    """Return how much each row must gain in every objective for ``front`` not to dominate it."""
    return -shortfall(front, F).min(axis=0)


def spread(F: Array, n: int) -> Array:
    """Return up to ``n`` row numbers, each that of the row which the earlier ones cover worst.

    Non-dominated rows come first, in an order that keeps every prefix well spread.
    """
    tie_break = -JITTER * F.sum(axis=1)
    missed = shortfall(F, F) + tie_break
    np.fill_diagonal(missed, -np.inf)
    uncovered = np.full(len(F), np.inf)
    chosen = np.empty(min(n, len(F)), dtype=int)
    row = tie_break.argmax()
    for place in range(len(chosen)):
        chosen[place] = row
        row = np.minimum(uncovered, missed[row], out=uncovered).argmax()
    return chosen


def cover(F: Array, n: int, kept: Sequence[int] | Array = ()) -> Array:
    """Return up to ``n`` row numbers whose rows have a low IGD+ against all of ``F``.

    Starting from :func:`spread`, each member in turn gives way to the best replacement. The
    rows ``kept``, at most ``n`` different ones, are members throughout.
    """
    chosen = spread(F, n)
    chosen = np.r_[kept, chosen[~np.isin(chosen, kept)]][:n].astype(int)
    if len(F) <= 2 * n:  # there is little to choose
        return chosen
    distance = np.zeros((len(F), len(F)), dtype=np.float32)  # to row j, from its stand-in i
    for column in (F - F.min(axis=0)).T.astype(np.float32):
        distance += np.maximum(column[:, None] - column, 0) ** 2
    np.sqrt(distance, out=distance)
    by_target, farthest = np.ascontiguousarray(distance.T), distance.max()
    served = np.full(len(F), farthest)
    total = distance.sum(axis=1, dtype=float)  # the sum of distances if each row were added
    for place in np.tile(np.arange(len(kept), n), 3):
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

"""Geometry of a front: its extent, distances behind it, and well-spread subsets of it."""

from collections.abc import Sequence

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.tuning import Comparison

#: Pairwise distances are taken for this many rows at a time, which bounds the memory.
_BLOCK = 5000
#: The weight of a row's sum where nothing else tells rows apart.
_TIE_BREAK = 1e-6
#: :func:`cover` visits each member this often.
_N_SWEEPS = 4
#: It takes so many points to show how far apart those of a front usually are.
_LEAST_ATTACHED = 3


def widen(F: Array, slope: float, reach: float) -> Array:
    """Return values whose dominance also rejects trade-offs steeper than ``1 / slope``.

    This is alpha-dominance (Ikeda et al. 2001). ``F`` runs from 0 to about 1 on the front, and a
    bad value is charged for up to ``reach``.
    """
    return F + slope * np.clip(F, -reach, reach).sum(axis=1, keepdims=True)


def shortfall(A: Array, B: Array) -> Array:
    """Return the most by which row ``i`` of ``A`` is worse than row ``j`` of ``B``."""
    columns = np.ascontiguousarray(B.T)
    worst = A[:, :1] - columns[0]
    for k in range(1, A.shape[1]):
        np.maximum(worst, A[:, k : k + 1] - columns[k], out=worst)
    return worst


def gap(F: Array, front: Array) -> Array:
    """Return how much each row must gain in every objective for ``front`` not to dominate it."""
    blocks = np.array_split(F, 1 + len(F) // _BLOCK)
    return -np.concatenate([shortfall(front, block).min(axis=0) for block in blocks])


def spread(F: Array, n: int) -> Array:
    """Return up to ``n`` row numbers, each that of the row which the earlier ones cover worst.

    Non-dominated rows come first, in an order that keeps every prefix well spread.
    """
    tie_break = -_TIE_BREAK * F.sum(axis=1)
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
    if len(F) <= n:
        return chosen
    distance = np.zeros((len(F), len(F)), dtype=np.float32)  # to row j, from its stand-in i
    for column in (F - F.min(axis=0)).T.astype(np.float32):
        distance += np.maximum(column[:, None] - column, 0) ** 2
    np.sqrt(distance, out=distance)
    by_target, farthest = np.ascontiguousarray(distance.T), distance.max()
    served = np.full(len(F), farthest)
    total = distance.sum(axis=1, dtype=float)  # the sum of distances if each row were added
    for place in np.tile(np.arange(len(kept), n), _N_SWEEPS):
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


def credible(F: Array, se: Array, tuning: Comparison) -> Array:
    """Mark the rows that do not owe their place to a doubtful lead bought at a great price.

    A row that is best by a hair in one objective and far worse in another more likely shows an
    error of its estimate than a real trade-off.
    """
    total = F.sum(axis=1)
    price = total - total[:, None]  # of choosing row j in the place of its rival i
    is_doubtful = price > np.maximum(tuning.price_errors * se.sum(axis=1), tuning.least_price)
    n_errors = np.minimum(tuning.errors_per_price * price, tuning.max_lead_errors)
    own, rivals = tuning.lead_error_weights
    for value, error in zip(F.T, se.T, strict=True):
        is_doubtful &= value[:, None] - value <= n_errors * (own * error + rivals * error[:, None])
    return ~is_doubtful.any(axis=0)


def extent(F: Array, se: Array, least: Array, tuning: Comparison) -> Array:
    """Return the range of the front of ``F`` without its stragglers, and at least ``least``."""
    top = nondominated(F)
    front, se = F[top], se[top]
    rows = attached(front, tuning.detachment)
    front, se = front[rows], se[rows]
    low, high = np.quantile(front, tuning.range_quantiles, axis=0)
    scale = np.maximum(high - low, least)
    scaled = (front - low) / scale
    keep = nondominated(widen(scaled, tuning.slope, tuning.cone_reach))
    keep &= credible(scaled, se / scale, tuning)
    return np.maximum(np.ptp(front[keep], axis=0), least)


def attached(front: Array, factor: float) -> Array:
    """Mark the rows that no huge gap parts from the best values, or all if that leaves none.

    A gap is huge against the values before it, and against the standard unit.
    """
    rise = np.sort(front - front.min(axis=0), axis=0)
    is_gap = rise[1:] > factor * np.maximum(rise[:-1], 1)
    is_gap[: _LEAST_ATTACHED - 1] = False
    keep = (front - front.min(axis=0) < rise[1:].min(axis=0, where=is_gap, initial=np.inf)).all(1)
    return keep if keep.any() else ~keep


def ends(F: Array, se: Array, tuning: Comparison) -> Array:
    """Return the row that is best in each objective. Near ties go to the best in all of them."""
    total = F.sum(axis=1, keepdims=True)
    F = F + tuning.end_slope * np.minimum(F, tuning.detachment).sum(axis=1, keepdims=True)
    lowest = F.argmin(axis=0), np.arange(F.shape[1])
    is_tied = F[lowest] + tuning.end_errors * se[lowest] >= F
    return np.where(is_tied, total, np.inf).argmin(axis=0)

"""The probability that a Student vector falls in a union of orthants.

With independent coordinates, that probability is the hypervolume of the orthants' corners once
each coordinate is replaced by its tail probability. Everything is in logarithms and is summed
from the tails, so a probability of 1e-1000 keeps its digits.
"""

import moocore
import numpy as np

from mosimopt.core.types import Array
from mosimopt.statistics.student import LOG_TINY

_LOG_NEGLIGIBLE = -30.0


def log_union(sides: Array) -> Array:
    """Return the log probability of a union of orthants that all open the same way.

    ``sides[row, orthant, coordinate]`` is the log probability of one side of one orthant. Past
    two coordinates, a union below ``exp(-600)`` is taken as the sum of its orthants.
    """
    if sides.shape[1] == 0:
        return np.full(len(sides), -np.inf)
    if sides.shape[2] == 2:
        return _log_union_in_the_plane(sides)
    masses = sides.sum(axis=2)
    result = np.logaddexp.reduce(masses, axis=1)
    origin = np.zeros(sides.shape[2])
    for row in np.flatnonzero(result > LOG_TINY):
        matters = masses[row] > result[row] + _LOG_NEGLIGIBLE
        result[row] = np.log(moocore.hypervolume(-np.exp(sides[row, matters]), ref=origin))
    return result


def _log_union_in_the_plane(sides: Array) -> Array:
    """Sweep from the widest orthant to the narrowest, adding the strip by which each is higher."""
    sides = sides[np.arange(len(sides))[:, None], np.argsort(-sides[:, :, 0], axis=1)]
    width, height = sides[:, :, 0], np.maximum.accumulate(sides[:, :, 1], axis=1)
    largest = (width + height).max(axis=1)
    width = width - np.where(largest > -np.inf, largest, 0.0)[:, None]
    strips = np.exp(width + height)
    strips[:, 1:] -= np.exp(width[:, 1:] + height[:, :-1])
    return largest + np.log(np.maximum(strips.sum(axis=1), 1.0))


def open_corners(front: Array) -> Array:
    """Describe the region that a front does not dominate as a union of open lower orthants.

    Entry ``[c, k]`` is the row of the front that gives corner ``c`` its coordinate ``k``, or
    ``len(front)`` for infinity. Each point in turn splits the corners that lie above it.
    """
    n, d = front.shape
    order = np.argsort(front, axis=0, kind="stable")
    corners = np.full((1, d), n)
    for ranks in np.argsort(order, axis=0):
        above = (corners > ranks).all(axis=1)
        if above.any():
            split = np.where(np.eye(d, dtype=bool), ranks, corners[above, None]).reshape(-1, d)
            corners = np.vstack([corners[~above], split[moocore.is_nondominated(-split)]])
    return np.vstack([order, np.full(d, n)])[corners, np.arange(d)]

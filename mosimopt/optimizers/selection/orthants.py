"""The probability that a Student vector falls in a union of orthants.

With independent coordinates, that probability is the hypervolume of the orthants' corners once
each coordinate is replaced by its tail probability. Everything is in logarithms and is summed
from the tails, so a probability of 1e-1000 keeps its digits.
"""

from dataclasses import dataclass

import moocore
import numpy as np
from scipy import special

from mosimopt.core.types import Array

_LOG_TINY = -600.0
_LOG_NEGLIGIBLE = -30.0


@dataclass(frozen=True, eq=False)
class Student:
    """One random vector a row, with independent Student coordinates. A zero scale fixes one."""

    centre: Array
    scale: Array
    dof: Array

    def take(self, rows: Array) -> "Student":
        return Student(self.centre[rows], self.scale[rows], self.dof[rows])

    def columns(self, which: slice) -> "Student":
        return Student(self.centre[:, which], self.scale[:, which], self.dof)

    def __neg__(self) -> "Student":
        return Student(-self.centre, self.scale, self.dof)

    def scores(self, corners: Array, *, inclusive: bool) -> Array:
        """Standardise corners of shape (n, d) or (rows, n, d), giving shape (rows, n, d)."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = (corners - self.centre[:, None]) / self.scale[:, None]
        z[np.isnan(z)] = np.inf if inclusive else -np.inf  # a fixed coordinate, on the corner
        return z

    def log_below(self, corners: Array, *, inclusive: bool) -> Array:
        """Return the log probability that each coordinate is below each corner's."""
        return log_cdf(self.scores(corners, inclusive=inclusive), self.dof[:, None, None])


def log_cdf(z: Array, dof: Array) -> Array:
    """Return the logarithm of Student's distribution function, also where that underflows."""
    with np.errstate(divide="ignore"):
        result = np.log(special.stdtr(dof, z))
    deep = (result < _LOG_TINY) & (z > -np.inf)
    if deep.any():
        # The incomplete beta function I_x(a, 1/2) / 2, with its series summed as a geometric one.
        a = np.broadcast_to(dof, z.shape)[deep] / 2
        log_x = -np.logaddexp(0, 2 * np.log(-z[deep]) - np.log(2 * a))
        rest = -np.expm1(log_x)
        series = (a + 1) / (0.5 + (a + 0.5) * rest)
        result[deep] = a * log_x + np.log(np.sqrt(rest) * series / (2 * a)) - special.betaln(a, 0.5)
    return result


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
    for row in np.flatnonzero(result > _LOG_TINY):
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

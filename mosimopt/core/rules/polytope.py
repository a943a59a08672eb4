"""Linear rules over a box, as matrices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from mosimopt.core.types import Array

#: Strict inequalities on reals are tightened by this for the solver, whose tolerance is 1e-6.
_STRICT_MARGIN = 1e-5
#: The solver gives up after so many nodes. A limit on time would make runs unrepeatable.
_MAX_NODES = 20_000
#: A direction that changes a row by less than this share of its length runs along that row.
_PARALLEL = 1e-10


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points ``z`` with ``0 <= z <= top`` and ``A z <= b``, whole where ``is_integer``.

    A real coordinate runs from 0 to 1, and an integer counts its variable's levels. Each row's
    largest coefficient is 1 in size.

    Attributes
    ----------
    is_equality, is_strict : ndarray
        The rows that have ``==`` or ``<`` in the place of ``<=``.
    tolerance : ndarray
        By how much rounding may break each row.
    """

    A: Array
    b: Array
    is_equality: Array
    is_strict: Array
    tolerance: Array
    top: Array
    is_integer: Array

    def rows(self, which: Array) -> "Polytope":
        """Return the polytope of some of the rows."""
        kept = (
            a[which] for a in (self.A, self.b, self.is_equality, self.is_strict, self.tolerance)
        )
        A, b, is_equality, is_strict, tolerance = kept
        return Polytope(A, b, is_equality, is_strict, tolerance, self.top, self.is_integer)

    def columns(self, which: Array) -> "Polytope":
        """Return the polytope of some of the coordinates, which must be all that its rows use."""
        return replace(
            self, A=self.A[:, which], top=self.top[which], is_integer=self.is_integer[which]
        )

    def contains(self, Z: Array) -> Array:
        """Tell for each point of the box whether it keeps every row, with rounding to spare."""
        excess = Z @ self.A.T - self.b
        excess = np.where(self.is_equality, np.abs(excess), excess)
        return (excess <= np.where(self.is_strict, -2, 0.5) * self.tolerance).all(axis=1)

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """``(G, h)`` with ``G z <= h`` for the inequalities, and the lower and upper bounds."""
        eye, rows = np.eye(len(self.top)), ~self.is_equality
        return np.vstack([self.A[rows], -eye, eye]), np.r_[self.b[rows], 0 * self.top, self.top]

    def slack(self, Z: Array) -> Array:
        """Return how far inside each of :attr:`faces` the points are."""
        G, h = self.faces
        return np.maximum(h - Z @ G.T, 0)

    def rates(self, directions: Array) -> Array:
        """Return how fast each direction uses up the slack of each face."""
        rates = directions @ self.faces[0].T
        noise = _PARALLEL * np.abs(directions).max(axis=-1, keepdims=True)
        return np.where(np.abs(rates) > noise, rates, 0.0)

    def solve(self, cost: Array) -> Array | None:
        """Return a point of least cost, or ``None`` if there is no point at all."""
        upper = self.b - _STRICT_MARGIN * self.is_strict
        solution = milp(
            cost,
            constraints=LinearConstraint(self.A, np.where(self.is_equality, upper, -np.inf), upper),
            integrality=self.is_integer.astype(int),
            bounds=Bounds(0, self.top),
            options={"node_limit": _MAX_NODES, "mip_rel_gap": 0.5},
        )
        if solution.x is not None:
            return np.clip(np.where(self.is_integer, solution.x.round(), solution.x), 0, self.top)
        if solution.status != 2:  # not proved infeasible
            raise Undecided
        return None


class Undecided(Exception):
    """The solver neither found a point nor proved that there is none."""


def reach(slack: Array, rates: Array) -> Array:
    """Return the longest step along each direction, from the slacks and rates of the faces."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(rates > 0, slack / rates, np.inf).min(axis=-1)

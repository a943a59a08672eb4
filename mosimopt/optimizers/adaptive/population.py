"""Points with estimated outputs, and the rule by which they are compared."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.front import SLOPE, gap, spread, widen

#: Standard errors added to an objective for a cautious choice, and taken off for a hopeful one.
CAUTION, OPTIMISM = 0.5, 1.5
#: Standard errors by which a cautious choice stays clear of a constraint.
BACK_OFF = 2.0


@dataclass(frozen=True, eq=False)
class Population:
    """Points of the cube, their estimated outputs, and their risk of giving no values."""

    U: Array
    mean: Array
    se: Array
    risk: Array

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: Array | slice) -> "Population":
        return Population(self.U[rows], self.mean[rows], self.se[rows], self.risk[rows])

    def __or__(self, other: "Population") -> "Population":
        """Return the points of both, each once."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        both = Population(*(np.concatenate(pair) for pair in pairs))
        rows = dict(zip(keys(both.U), range(len(both)), strict=True))
        return both[np.fromiter(rows.values(), dtype=int)]


def keys(U: Array) -> list[bytes]:
    """Return a dictionary key for each point."""
    return np.ascontiguousarray(U).view(f"V{8 * U.shape[1]}").ravel().tolist()


@dataclass(frozen=True, eq=False)
class Goal:
    """How points are compared. ``caution`` is the number of standard errors added to a value.

    Attributes
    ----------
    ideal : ndarray
        The best value of each objective on the front.
    scale : ndarray
        The size of each output: for an objective, its range on the front.
    limits : ndarray
        The value up to which each constraint holds.
    usual_error : ndarray
        The standard errors of well-sampled points. Caution grows quickly past it, because
        a search on a model is drawn to the places where the model errs most.
    common_error : ndarray
        The standard error of a shift of all points alike. It is 0 for an objective, whose order
        such a shift leaves alone.
    """

    n_obj: int
    ideal: Array
    scale: Array
    limits: Array
    usual_error: Array | float = np.inf
    common_error: Array | float = 0.0

    def bound(self, points: Population, caution: float) -> Array:
        """Return the outputs, moved by their standard errors."""
        margin = caution * np.hypot(points.se, self.common_error)
        if caution > 0:
            margin *= np.clip((points.se / self.usual_error) ** 2, 1, 12)
        return points.mean + margin

    def objectives(self, points: Population, caution: float = 0.0, slope: float = SLOPE) -> Array:
        """Return the scaled objectives, under a widened cone."""
        m = self.n_obj
        return widen((self.bound(points, caution)[:, :m] - self.ideal) / self.scale[:m], slope)

    def violation(self, points: Population, caution: float = 0.0) -> Array:
        """Return the scaled excess over the constraints, plus that over a tolerable risk."""
        excess = np.maximum(points.risk - (0.5 - 0.15 * caution), 0)
        if len(self.limits):
            over = self.bound(points, caution)[:, self.n_obj :] - self.limits
            excess += (np.maximum(over, 0) / self.scale[self.n_obj :]).sum(axis=1)
        return excess

    def behind(self, points: Population, front: Array, caution: float = 0.0) -> Array:
        """Return the scaled distance behind ``front``, negative for a point ahead of it."""
        distance, violation = (
            gap(self.objectives(points, caution), front),
            self.violation(points, caution),
        )
        return np.where(violation > 0, np.maximum(distance, 0) + violation, distance)

    def best(self, points: Population, n: int, caution: float) -> Population:
        """Return the ``n`` best points: a well-spread feasible front, then the runners-up."""
        violation = self.violation(points, BACK_OFF if caution > 0 else caution)
        rows = np.flatnonzero(violation == 0)
        others = np.argsort(violation, kind="stable")[len(rows) :]
        if len(rows):
            plain = self.objectives(points[rows], caution, slope=0.0)
            F = widen(plain)
            ends = rows[plain.argmin(axis=0)]  # kept whatever the scale, so that it can recover
            if len(rows) > 3 * n:
                top = nondominated(F)
                behind = np.where(top, -np.inf, gap(F, F[top][:: 1 + top.sum() // 100]))
                keep = np.argsort(behind, kind="stable")[: max(2 * n, top.sum())]
                keep = keep[:: 1 + len(keep) // max(2000, 3 * n)]
                rows, F = rows[keep], F[keep]
            rows = np.r_[rows[spread(F, n - len(ends))], ends]
            rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
        return points[np.r_[rows, others][:n]]

    def leaders(self, points: Population, caution: float, slope: float = SLOPE) -> Population:
        """Return the non-dominated among the safely feasible points, or the least infeasible."""
        violation = self.violation(points, BACK_OFF)
        if violation.min() > 0:
            violation = self.violation(points)
        points = points[violation == violation.min()]
        return points[nondominated(self.objectives(points, caution, slope))]

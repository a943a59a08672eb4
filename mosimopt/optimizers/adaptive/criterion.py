"""The rule by which estimated points are compared: feasibility first, then dominance."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import TINY, Array
from mosimopt.models.geometry import gap, spread
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.surrogate import Estimates, Surrogate


@dataclass(frozen=True, eq=False)
class Criterion:
    """Compares points on the scale of the front.

    ``caution`` is the number of standard errors that is added to each objective, and is negative
    for optimism. A cautious point also stays ``BACK_OFF`` errors clear of each limit.

    Attributes
    ----------
    ideal, scale : ndarray
        The best value of each objective on the front, and its range there.
    slope : ndarray
        What each objective must gain for a unit of loss in all, for that to count as a trade-off.
    common_error : ndarray
        For each column, the latent standard error of a shift of all points alike.
    """

    surrogate: Surrogate
    ideal: Array
    scale: Array
    slope: Array
    common_error: Array

    @property
    def n_obj(self) -> int:
        return len(self.scale)

    @classmethod
    def first(cls, surrogate: Surrogate, observed: Estimates) -> "Criterion":
        """Return a criterion on the scale of all observed points, before there is a front."""
        F = surrogate.means(observed.latent[:, : surrogate.outputs.n_obj])
        none = np.zeros(len(surrogate.links))
        return cls(surrogate, F.min(axis=0), _spread(F), np.full(F.shape[1], tuning.SLOPE), none)

    def adapted(self, points: Estimates, near: Estimates) -> "Criterion":
        """Return the criterion for the front of ``points``.

        Its range is at least part of the spread of the observed points ``near`` it, so that a front
        that has collapsed can recover.
        """
        surrogate, front, m = self.surrogate, self.leaders(points), self.n_obj
        F, means = surrogate.means(front.latent[:, :m]), surrogate.means(front.latent)
        error = np.median(front.se * surrogate.slopes(front), axis=0)[:m]
        for k, measure in surrogate.measure_models.items():
            if k < m:
                error[k] = measure.error_between(front.U)
        least = 0.5 * _spread(surrogate.means(near.latent[:, :m]))
        least = np.maximum(least, tuning.RESOLUTION * error)
        ends = self.ends(points := self.admissible(points))
        least = np.maximum(least, np.ptp(surrogate.means(points.latent[ends, :m]), axis=0))
        scale, common = np.maximum(_spread(F), least), np.zeros(len(surrogate.links))
        for k, model in surrogate.mean_models.items():
            common[k] = np.sqrt(np.median(model.common_variance(means[:, k])))
        slope = (tuning.SLOPE + error / scale) * (near.se[:, :m] > 0).any(axis=0)
        return Criterion(surrogate, F.min(axis=0), scale, slope, common)

    def scaled(self, latent: Array) -> Array:
        """Return the objectives, from 0 to about 1 on the front."""
        return (self.surrogate.means(latent[..., : self.n_obj]) - self.ideal) / self.scale

    def widened(self, latent: Array) -> Array:
        """Return scaled objectives whose dominance also rejects very steep trade-offs.

        This is alpha-dominance (Ikeda et al. 2001). Without it, errors would give the front long,
        flat ends.
        """
        F = self.scaled(latent)
        return F + self.slope * np.clip(F, -tuning.FAR, tuning.FAR).sum(axis=-1, keepdims=True)

    def objectives(self, points: Estimates, caution: float) -> Array:
        """Return the widened objectives, moved by their errors."""
        return self.widened(points.latent + caution * points.se)

    def gaps(self, latent: Array) -> Array:
        """Return by how much latent values pass each limit."""
        surrogate = self.surrogate
        return surrogate.directions * (latent[..., surrogate.limited] - surrogate.bounds)

    def limit_errors(self, points: Estimates) -> Array:
        """Return the standard error of each gap."""
        return np.hypot(points.se, self.common_error)[:, self.surrogate.limited]

    def safe_gaps(self, points: Estimates, caution: float) -> Array:
        """Return the gaps with their margins.

        A limit on an objective gets none: it cuts the front across, so only the last solutions can
        pass it. That on failures gets more, since a design that fails has no value at all.
        """
        limited, errors = self.surrogate.limited, self.limit_errors(points)
        margins = (limited >= self.n_obj) * errors * (tuning.BACK_OFF if caution > 0 else caution)
        if self.surrogate.may_fail and caution > 0:
            margins[:, -1] += errors[:, -1] + 1
        return self.gaps(points.latent) + margins

    def violation(self, points: Estimates, caution: float) -> Array:
        """Return the total excess over the limits, in the outputs' usual spreads."""
        scales = self.surrogate.scales[self.surrogate.limited]
        return (np.maximum(self.safe_gaps(points, caution), 0) / scales).sum(axis=1)

    def admissible(self, points: Estimates) -> Estimates:
        """Return the safely feasible points, or else the least infeasible."""
        violation = self.violation(points, tuning.CAUTION)
        if violation.min() > 0:
            violation = self.violation(points, 0)
        return points[violation == violation.min()]

    def leaders(self, points: Estimates) -> Estimates:
        """Return the front of the admissible points."""
        points = self.admissible(points)
        return points[nondominated(self.objectives(points, tuning.CAUTION))]

    def ends(self, points: Estimates, caution: float = 1.0) -> Array:
        """Return the row that is best in each objective. Near ties go to the best in all."""
        F = self.scaled(points.latent + caution * points.se)
        lowest = F.argmin(axis=0), np.arange(self.n_obj)
        reach = self.scaled(points.latent + (caution + 1) * points.se)[lowest]
        return np.where(reach >= F, F.sum(axis=1, keepdims=True), np.inf).argmin(axis=0)

    def behind(self, points: Estimates, population: Estimates) -> Array:
        """Return the distance behind a population's front, with any violation added."""
        front = self.objectives(self.leaders(population), 0)
        return np.maximum(gap(self.objectives(points, 0), front), 0) + self.violation(points, 0)

    def distance(self, points: Estimates, population: Estimates) -> Array:
        """Return :meth:`behind` as the models take it: it grows only slowly once it is far."""
        return tuning.FAR * np.arcsinh(self.behind(points, population) / tuning.FAR)

    def best(self, points: Estimates, n: int, caution: float) -> Estimates:
        """Return the ``n`` best points: a well-spread feasible front, then the runners-up."""
        violation = self.violation(points, caution)
        rows = np.flatnonzero(violation == 0)
        infeasible = np.argsort(violation, kind="stable")[len(rows) :]
        if len(rows):
            F = self.objectives(points[rows], caution)
            chosen = np.r_[self.ends(points[rows], caution), spread(F, n)]
            rows = rows[chosen[np.sort(np.unique(chosen, return_index=True)[1])]]
        return points[np.r_[rows, infeasible][:n]]


def _spread(values: Array) -> Array:
    """Return twice each column's median absolute deviation, or else its standard deviation."""
    deviation = 2 * np.median(np.abs(values - np.median(values, axis=0)), axis=0)
    return np.where(deviation > 0, deviation, values.std(axis=0)) + np.sqrt(TINY)

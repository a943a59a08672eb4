"""The rule by which estimated points are compared."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import TINY, Array
from mosimopt.models.estimates import Estimates
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.geometry import extent, gap, spread, widen
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.tuning import Comparison

#: The spread of an output that has been constant.
_LEAST_SPREAD = 1e-8


@dataclass(frozen=True, eq=False)
class Criterion:
    """Feasibility first, then dominance.

    ``caution`` is the number of standard errors that is added to each value, and is negative for
    optimism. The tolerated failure probability moves with it.

    Attributes
    ----------
    ideal : ndarray
        The best value of each objective on the front.
    scale : ndarray
        The size of each output: for an objective, its range on the front.
    limited, directions, bounds : ndarray
        The limits, as in :class:`Outputs`.
    usual_error : ndarray
        The standard errors of well-sampled points. Caution grows quickly past them.
    common_error : ndarray
        The standard error of a shift of all points alike. It counts against a limit, but leaves
        the order of the points alone.
    """

    tuning: Comparison
    n_obj: int
    ideal: Array
    scale: Array
    limited: Array
    directions: Array
    bounds: Array
    usual_error: Array | float = np.inf
    common_error: Array | float = 0.0

    @classmethod
    def first(
        cls, tuning: Comparison, n_obj: int, outputs: Outputs, design: Estimates
    ) -> "Criterion":
        """Return a criterion for the first design, whose points cannot be ranked without one."""
        rough = cls(
            tuning,
            n_obj,
            np.zeros(n_obj),
            _spread(design, tuning),
            outputs.limited,
            outputs.directions,
            outputs.bounds(),
        )
        return rough._scaled_to(design, design)

    def adapted(
        self, points: Estimates, ranked: Estimates, surrogate: Surrogate, outputs: Outputs
    ) -> "Criterion":
        """Return the criterion for the front of ``points``, and for the surrogate's errors.

        ``ranked`` has the observed points, the best first.
        """
        best = ranked[: self.tuning.n_for_errors]
        error = np.quantile(surrogate.model_error(best.U), self.tuning.usual_error_quantile, axis=0)
        return replace(
            self._scaled_to(points, ranked),
            bounds=outputs.bounds(),
            usual_error=self.tuning.usual_error_margin * error + TINY,
            common_error=surrogate.common_error(best).mean(axis=0),
        )

    def _scaled_to(self, points: Estimates, ranked: Estimates) -> "Criterion":
        m, tuning = self.n_obj, self.tuning
        violation, size = self.violation(points), _spread(ranked, tuning)
        points = points[violation == violation.min()]
        error = np.median(ranked.se[: tuning.n_for_errors, :m], axis=0)
        least = tuning.least_range * size[:m] + error
        ranges = extent(self.bound(points, tuning.caution)[:, :m], points.se[:, :m], least, tuning)
        others = np.maximum(tuning.constraint_spreads * size[m:], tuning.least_constraint_scale)
        return replace(self, ideal=points.mean[:, :m].min(axis=0), scale=np.r_[ranges, others])

    def bound(self, points: Estimates, caution: float) -> Array:
        """Return the outputs moved by their errors."""
        return points.mean + self._margin(points, caution, points.se)

    def gaps(self, points: Estimates, margin: Array | float = 0.0) -> Array:
        """Return by how much the points pass each limit, with a margin added."""
        return (
            self.directions * points.mean[:, self.limited] + margin - self.directions * self.bounds
        )

    def _margin(self, points: Estimates, caution: float, error: Array) -> Array:
        """Return a multiple of the errors. Caution grows where the points' own are unusual."""
        margin = caution * error
        if caution > 0:
            margin *= np.clip(
                (points.se / self.usual_error) ** 2, 1, self.tuning.max_caution_growth
            )
        return margin

    def scaled(self, points: Estimates, caution: float = 0.0) -> Array:
        """Return the objectives, from 0 to about 1 on the front."""
        return (self.bound(points, caution)[:, : self.n_obj] - self.ideal) / self.scale[
            : self.n_obj
        ]

    def widened(self, points: Estimates, caution: float = 0.0, slope_ratio: float = 1.0) -> Array:
        """Return the scaled objectives under a widened dominance cone."""
        slope = slope_ratio * self.tuning.slope
        return widen(self.scaled(points, caution), slope, self.tuning.cone_reach)

    def violation(self, points: Estimates, caution: float = 0.0) -> Array:
        """Return the scaled excess over the constraints and a tolerable failure probability."""
        excess = np.maximum(points.p_failure - (0.5 - self.tuning.failure_caution * caution), 0)
        if len(self.limited):
            margin = self._margin(points, caution, np.hypot(points.se, self.common_error))
            # A limit on an objective cuts the front across. Only the last solutions can pass it,
            # and all that is kept clear of it is lost.
            margin[:, : self.n_obj] = 0
            over = self.gaps(points, margin[:, self.limited])
            excess += (np.maximum(over, 0) / self.scale[self.limited]).sum(axis=1)
        return excess

    def behind(self, points: Estimates, widened_front: Array, *, caution: float = 0.0) -> Array:
        """Return the distance behind a front, negative for a point ahead of it."""
        distance = gap(self.widened(points, caution), widened_front)
        violation = self.violation(points, caution)
        return np.where(violation > 0, np.maximum(distance, 0) + violation, distance)

    def best(self, points: Estimates, n: int, *, optimistic: bool = False) -> Estimates:
        """Return the ``n`` best points: a well-spread feasible front, then the runners-up."""
        tuning = self.tuning
        caution = -tuning.optimism if optimistic else tuning.caution
        violation = self.violation(points, caution if optimistic else tuning.back_off)
        rows = np.flatnonzero(violation == 0)
        infeasible = np.argsort(violation, kind="stable")[len(rows) :]
        if len(rows):
            scaled = self.scaled(points[rows], caution)
            F = widen(scaled, tuning.slope, tuning.cone_reach)
            ends = rows[scaled.argmin(axis=0)]  # kept whatever the scale, so that it can recover
            shortlist = self._shortlist(F, n)
            rows = np.r_[rows[shortlist][spread(F[shortlist], n - len(ends))], ends]
            rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
        return points[np.r_[rows, infeasible][:n]]

    def _shortlist(self, F: Array, n: int) -> Array | slice:
        """Return the rows among which to spread ``n``, which takes quadratic time."""
        if len(F) <= 3 * n:
            return slice(None)
        top = nondominated(F)
        reference = F[top][:: 1 + top.sum() // self.tuning.max_reference]
        behind = np.where(top, -np.inf, gap(F, reference))
        rows = np.argsort(behind, kind="stable")[: max(2 * n, top.sum())]
        return rows[:: 1 + len(rows) // max(self.tuning.max_spread, 3 * n)]

    def leaders(
        self, points: Estimates, *, caution: float | None = None, slope_ratio: float = 1.0
    ) -> Estimates:
        """Return the non-dominated among the safely feasible points, or the least infeasible.

        The default ``caution`` is the tuned one.
        """
        caution = self.tuning.caution if caution is None else caution
        violation = self.violation(points, self.tuning.back_off)
        if violation.min() > 0:
            violation = self.violation(points)
        points = points[violation == violation.min()]
        return points[nondominated(self.widened(points, caution, slope_ratio))]

    def widened_front(self, points: Estimates) -> Array:
        """Return the widened objectives of the leaders, to measure :meth:`behind` from."""
        return self.widened(self.leaders(points), self.tuning.caution)


def _spread(ranked: Estimates, tuning: Comparison) -> Array:
    """Return each output's standard deviation over the best points."""
    return ranked.mean[: tuning.n_for_spread].std(axis=0) + _LEAST_SPREAD

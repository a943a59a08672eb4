"""The rule by which estimated points are compared."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import TINY, Array
from mosimopt.models.estimates import Estimates
from mosimopt.models.link import Link, Links
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.geometry import attached, ends, extent, gap, spread, widen
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.tuning import Comparison

#: The spread of an output that has been constant.
_LEAST_SPREAD = 1e-8
#: For a spread, values are pulled in to so many interquartile ranges, or standard units.
_QUARTILES, _FENCE = (0.25, 0.75), 3.0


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
        The size of each output: for an objective, its range on the front. For another
        output it is on the latent scale of its link, as the errors below are.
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
    links: Links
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
            _spread(design.mean, tuning),
            outputs.limited,
            outputs.directions,
            outputs.bounds(),
            Links([Link()] * design.mean.shape[1]),
        )
        return rough._scaled_to(design, design)

    def adapted(
        self, points: Estimates, ranked: Estimates, surrogate: Surrogate, outputs: Outputs
    ) -> "Criterion":
        """Return the criterion for the front of ``points``, and for the surrogate's errors.

        ``ranked`` has the observed points, the best first.
        """
        best, links = ranked[: self.tuning.n_for_errors], surrogate.links
        error = np.quantile(surrogate.model_error(best.U), self.tuning.usual_error_quantile, axis=0)
        edge = max(self.tuning.end_of_range, self.tuning.end_events / surrogate.data.n_calls)
        return replace(
            self,
            links=links,
            bounds=_attainable(outputs.bounds(), links.take(self.limited), edge),
            usual_error=self.tuning.usual_error_margin * error + TINY,
            common_error=(surrogate.common_error(best) / links.slope(best.mean)).mean(axis=0),
        )._scaled_to(points, ranked)

    def _scaled_to(self, points: Estimates, ranked: Estimates) -> "Criterion":
        m, tuning = self.n_obj, self.tuning
        violation, best = self.violation(points), ranked[: tuning.n_for_spread]
        points = points[violation == violation.min()]
        error = np.median(ranked.se[: tuning.n_for_errors, :m], axis=0)
        near = best.mean[attached(best.mean[:, :m], tuning.detachment), :m]
        least = tuning.least_range * _spread(near, tuning) + error
        ranges = extent(self.bound(points, tuning.caution)[:, :m], points.se[:, :m], least, tuning)
        size = _spread(self.links.latent(best.mean)[:, m:], tuning)
        others = np.maximum(tuning.constraint_spreads * size, tuning.least_constraint_scale)
        return replace(self, ideal=points.mean[:, :m].min(axis=0), scale=np.r_[ranges, others])

    def scales(self, points: Estimates) -> Array:
        """Return the size of each output near each point."""
        is_objective = np.arange(len(self.scale)) < self.n_obj
        return self.scale * np.where(is_objective, 1.0, self.links.slope(points.mean))

    def latent_error(self, points: Estimates) -> Array:
        """Return the standard errors on the latent scale."""
        return points.se / self.links.slope(points.mean)

    def bound(self, points: Estimates, caution: float) -> Array:
        """Return the outputs moved by their errors."""
        if not caution:
            return points.mean
        error = self.latent_error(points)
        return self.links.moved(points.mean, self._caution(error, caution) * error)

    def gaps(self, points: Estimates, margin: Array | float = 0.0) -> Array:
        """Return by how much the points pass each limit, as latent values, with a margin added."""
        links = self._limited_links
        passed = links.latent(points.mean[:, self.limited]) - links.latent(self.bounds)
        return self.directions * passed + margin

    @cached_property
    def _limited_links(self) -> Links:
        return self.links.take(self.limited)

    @cached_property
    def _gap_scale(self) -> Array:
        slope = np.where(self.limited < self.n_obj, self._limited_links.slope(self.bounds), 1.0)
        return self.scale[self.limited] / slope

    def _caution(self, error: Array, caution: float) -> Array | float:
        """Return the multiple of the errors. It grows where they are unusual."""
        if caution <= 0:
            return caution
        return caution * np.clip((error / self.usual_error) ** 2, 1, self.tuning.max_caution_growth)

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
            error = self.latent_error(points)
            margin = self._caution(error, caution) * np.hypot(error, self.common_error)
            # A limit on an objective cuts the front across. Only the last solutions can pass it,
            # and all that is kept clear of it is lost.
            margin[:, : self.n_obj] = 0
            over = self.gaps(points, margin[:, self.limited])
            excess += (np.maximum(over, 0) / self._gap_scale).sum(axis=1)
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
            # The ends are kept whatever the scale, so that it can recover.
            tips = rows[np.r_[self.ends(points[rows], caution), scaled.argmin(axis=0)]]
            tips = np.unique(tips)[: n // 2]
            shortlist = self._shortlist(F, n)
            rows = np.r_[rows[shortlist][spread(F[shortlist], n - len(tips))], tips]
            rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
        return points[np.r_[rows, infeasible][:n]]

    def ends(self, points: Estimates, caution: float) -> Array:
        """Return the row of the best point in each objective, feasible if any is."""
        violation = self.violation(points, self.tuning.back_off if caution > 0 else caution)
        rows = np.flatnonzero(violation == violation.min())
        se = (points.se[rows] / self.scale)[:, : self.n_obj]
        return rows[ends(self.scaled(points[rows], caution), se, self.tuning)]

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


def _attainable(bounds: Array, links: Links, edge: float) -> Array:
    """Return the limits, with one at the very end of a range moved in: no estimate gets there."""
    moved = bounds.copy()
    for j, link in enumerate(links):
        if np.isclose(bounds[j], [link.low, link.high], rtol=0, atol=_LEAST_SPREAD).any():
            moved[j] = link.inside(bounds[j], edge)
    return moved


def _spread(values: Array, tuning: Comparison) -> Array:
    """Return each output's standard deviation over the best points, outliers apart."""
    values = values[: tuning.n_for_spread]
    low, high = np.quantile(values, _QUARTILES, axis=0)
    reach = _FENCE * np.maximum(high - low, 1)
    return np.clip(values, low - reach, high + reach).std(axis=0) + _LEAST_SPREAD

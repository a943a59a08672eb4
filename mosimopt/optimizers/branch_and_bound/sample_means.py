"""Branch and bound that estimates a point by its own replications, and prunes for good."""

import numpy as np

from mosimopt.core.dominance import best_rows
from mosimopt.core.search import Answer, Context, Request
from mosimopt.core.types import Array
from mosimopt.optimizers.branch_and_bound.loop import BranchAndBound, BranchAndBoundSearch


class SampleMeanSearch(BranchAndBoundSearch):
    """Brings every point of the live boxes up to ``replications``, keeping those it has had.

    Failed calls count towards that number. A point that was declared infeasible, or has only
    failed, is given up.
    """

    #: Whether replies should hold the raw values.
    keep_values = False

    def __init__(self, context: Context, settings: BranchAndBound) -> None:
        super().__init__(context, settings, settings.min_diameter or 0.0)
        self.replications = 0
        self._enough = 0  # the replications that every live point had when last all were served

    def live_points(self) -> Array:
        """Return the ids of the points in live boxes that have values."""
        ids = self._in_live_boxes()
        return ids[~np.isnan(self.ledger.mean[ids, 0])]

    def _in_live_boxes(self) -> Array:
        return np.flatnonzero(self.partition.pruned_at[self.partition.box_of] == 0)

    def observe(self, X: Array) -> Request:
        return Request(X, counts=0)  # only learns the ids: a discrete point may be an old one

    def follow_up(self) -> Request | None:
        return self.replicate() or super().follow_up()

    def replicate(self) -> Request | None:
        """Ask for the replications that live points lack, taking the boxes in turn."""
        ledger, ids = self.ledger, self._in_live_boxes()
        made = ledger.attempts[ids]
        ids = ids[(made < self.replications) & ((made == 0) | ~np.isnan(ledger.mean[ids, 0]))]
        if not len(ids):
            self._enough = self.replications
            return None
        ids = ids[self.fair_order(self.partition.box_of[ids])]
        counts = self.replications - ledger.attempts[ids]
        if ledger.infeasible.any():  # one call shows whether a new point is worth the rest
            counts[ledger.attempts[ids] == 0] = 1
        return Request(ledger.X[ids], counts, keep_values=self.keep_values)

    def estimate(self) -> Array:
        """Return the best live points, passing over any that a cut left with few replications."""
        ids = self.live_points()
        needed = min(self._enough or self.replications, self.replications)
        served = self.ledger.attempts[ids] >= needed
        if served.any():
            ids = ids[served]
        return ids[best_rows(self.usable_mean()[ids], self.n_obj)]

    def answer(self) -> Answer:
        return Answer.from_ledger(self.ledger, self.estimate())

"""The loop that the branch-and-bound algorithms share: sample, estimate, prune, branch."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mosimopt.core.parameters import NONE, Rule, integer, number
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer, Context, Reply, Request, Search
from mosimopt.core.types import Array
from mosimopt.driver.optimizer import Optimizer
from mosimopt.optimizers.branch_and_bound.partition import Partition

PAPERS_MIN_DIAMETER = 0.01


@dataclass(kw_only=True, eq=False, repr=False)
class BranchAndBound(Optimizer):
    """The parameters that all branch-and-bound optimizers have."""

    closeness: float = 0.1
    error_rate: float = 0.1
    branching_factor: int = 2
    min_diameter: float | None = PAPERS_MIN_DIAMETER
    max_iter: int | None = None

    _rules: ClassVar[Mapping[str, Rule]] = {
        "closeness": number(0, 1),
        "error_rate": number(0, 1),
        "branching_factor": integer(2, 1000),
        "min_diameter": number(0, 1),
        "max_iter": integer(1) | NONE,
    }

    def _stops_itself(self) -> bool:
        return True

    def _least_evals(self, schema: Schema) -> int:
        return self.branching_factor


class BranchAndBoundSearch(Search):
    """One run. Subclasses say how to sample, estimate and prune.

    An iteration that the budget cuts short is estimated, but prunes and branches nothing.
    """

    def __init__(self, context: Context, settings: BranchAndBound, min_diameter: float) -> None:
        super().__init__(context)
        self.settings = settings
        self.partition = Partition(self.space, settings.branching_factor, min_diameter)
        self.partition.branch(self.partition.live, self.ledger.X)  # Step 0
        self.iteration = 1
        self.cut_short = False
        self._drawn_in: Array | None = None
        self._follow_up: Request | None = None

    @abstractmethod
    def sample(self) -> Request | None:
        """Return the iteration's first request, with points from :meth:`draw`."""

    def refine(self, reply: Reply) -> Request | None:
        """Return a further request that the iteration needs, if any."""
        return None

    @abstractmethod
    def estimate(self) -> Array:
        """Update the estimates, and return the ids of the best points."""

    def survivors(self, best: Array) -> Array:
        """Return the boxes that are not pruned: by default those that hold a best point."""
        return np.unique(self.partition.box_of[best])

    def is_fine_enough(self) -> bool:
        """The stopping condition: no live box can be branched."""
        return not self.partition.branchable(self.partition.live).any()

    def ask(self) -> Request | None:
        if self._follow_up is not None:
            return self._follow_up
        if self.settings.max_iter is not None and self.iteration > self.settings.max_iter:
            self.stop_reason = "max_iter"
            return None
        if self.iteration > 1 and self.is_fine_enough():
            return None
        return self.sample()

    def tell(self, reply: Reply) -> bool:
        if self._drawn_in is not None:
            self.partition.add(reply.ids[: len(self._drawn_in)], self._drawn_in)
            self._drawn_in = None
        self._follow_up = self.refine(reply) if reply.complete else None
        if self._follow_up is not None:
            return False
        best = self.estimate()
        if not reply.complete:
            self.cut_short = True
            self.partition.pruned_at[self.partition.box_of[best]] = 0
            return False
        if len(best):
            self.partition.retain(self.survivors(best), self.iteration)
        self.partition.branch(self.partition.live, self.ledger.X)
        self.iteration += 1
        return True

    def details(self, answer: Answer) -> Answer:
        return replace(answer, regions=self.partition.regions())

    def points_for(self, log_alpha: float) -> int:
        """The sample size that meets the best ``closeness`` of a box with chance ``1 - alpha``."""
        return math.ceil(log_alpha / math.log1p(-self.settings.closeness))

    def top_up(self, boxes: Array, total: int) -> Array:
        """List each box as often as it lacks points to hold ``total``."""
        lacking = np.maximum(total - self.partition.draws[boxes], 0)
        return np.repeat(boxes, lacking)

    def draw(self, boxes: Array) -> Array:
        """Sample one point in each listed box. These must open the next request.

        They are so ordered that any first part of them is spread over the boxes in proportion.
        """
        boxes = np.sort(boxes)
        _, first, counts = np.unique(boxes, return_index=True, return_counts=True)
        rank = np.arange(len(boxes)) - np.repeat(first, counts)
        turn = (rank + np.repeat(self.rng.random(len(counts)), counts)) / np.repeat(counts, counts)
        self._drawn_in = boxes[np.argsort(turn, kind="stable")]
        return self.partition.sample(self._drawn_in, self.rng)

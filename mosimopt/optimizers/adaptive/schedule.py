"""How the budget is cut into batches."""

import math
from dataclasses import dataclass

from mosimopt.optimizers.adaptive import tuning


@dataclass(frozen=True)
class Schedule:
    """Batches are multiples of ``least``, but for one that takes up what is over."""

    max_evals: int | None
    least: int

    def size(self, n_calls: int) -> int:
        """Return the size of the batch that follows ``n_calls``."""
        budget = self.max_evals or tuning.USUAL_BUDGET
        growth = (budget / self.least) ** (1 / tuning.N_BATCHES) - 1
        first = tuning.FIRST_BATCH * (self.max_evals or 0) ** 0.5
        return self._rounded(max(n_calls * growth, first))

    def fitted(self, size: int, room: float) -> int:
        """Return a size that leaves either a whole batch of the room, or none of it."""
        return int(room) if room < size + self.least else size

    @property
    def n_closing(self) -> int:
        """The calls that are kept for trying out the solutions."""
        return math.ceil(tuning.CLOSING_SHARE * (self.max_evals or 0))

    def closing_size(self) -> int:
        """Return the size of the batch that holds those calls."""
        return self._rounded(self.n_closing)

    def _rounded(self, size: float) -> int:
        return self.least * max(int(size / self.least), 1)

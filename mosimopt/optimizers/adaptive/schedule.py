"""Which stage of a run comes next, and with how many calls."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from mosimopt.optimizers.adaptive.state import State
from mosimopt.optimizers.adaptive.tuning import Stages


class Stage(Enum):
    """The stages in their order. The first two take any number of batches, the others one."""

    FIRST_DESIGN = auto()  #: scattered points, until they allow a model
    SEARCH = auto()
    VALIDATION = auto()  #: a provisional answer is tried out, and the models learn from it
    CONFIRMATION = auto()  #: the answer is replicated afresh


@dataclass(frozen=True)
class Schedule:
    """Cuts the budget into batches. Without ``max_evals``, the search goes on for ever."""

    tuning: Stages
    max_evals: int | None
    n_solutions: int
    min_batch_size: int

    def next(self, state: State, n_calls: int, has_validated: bool) -> tuple[Stage, int]:
        """Return the stage and the size of the batch that follows ``n_calls``."""
        remaining = math.inf if self.max_evals is None else self.max_evals - n_calls
        if (spare := remaining - self.reserve(state)) > 0:
            return Stage.SEARCH, self.search_size(n_calls, spare)
        spare = remaining - math.ceil(self.confirmation_size(state))
        if spare > 0 and not has_validated:
            return Stage.VALIDATION, int(spare)
        return Stage.CONFIRMATION, int(remaining)

    def reserve(self, state: State) -> int:
        """Return the calls that are kept for the validation and the confirmation."""
        return math.ceil(self.confirmation_size(state) * (1 + self.tuning.validation_ratio))

    def confirmation_size(self, state: State) -> float:
        """Return the calls that are kept for the confirmation."""
        size = self.tuning.confirmation_share * (self.max_evals or 0)
        if state.surrogate.may_fail:  # then each solution must be seen to work
            return max(size, min(self.n_solutions, 2 * size))
        return size if state.surrogate.noise.is_present else min(size, self.n_solutions)

    def search_size(self, n_calls: int, spare: float = math.inf) -> int:
        """Return the size of a batch of the search, with so many calls to ``spare``."""
        tuning = self.tuning
        grown = min(tuning.batch_share * n_calls, tuning.batch_factor * n_calls**tuning.batch_power)
        size = max(self.min_batch_size, int(grown))
        return int(spare) if spare < tuning.last_batch_growth * size else size

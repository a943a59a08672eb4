"""Finished calls on their way to the driver."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mosimopt.core.calls import Failure
from mosimopt.core.types import Array
from mosimopt.core.warn import Notice
from mosimopt.simulation.seeded import Returned
from mosimopt.simulation.task import Finished, Task


@dataclass(frozen=True, eq=False)
class Outcome:
    """Finished calls, or one call that failed. ``rows`` are the driver's numbers for them."""

    rows: Array
    returned: Returned
    seconds: Sequence[float]
    failure: Failure | None = None
    trace: str = ""
    error: BaseException | None = None


class Inbox:
    """Any thread may put a call in, and one at a time takes them out.

    A simulator leaves the processor's caches cold, which makes any work between two calls ten times
    dearer. So calls are only collected here, and turned into arrays together.
    """

    def __init__(self, n_outputs: int) -> None:
        self._n_outputs = n_outputs
        self._calls: deque[tuple[Task, int, Finished]] = deque()
        self.put = self._calls.append  #: takes a task, the number of one of its calls, and its end
        self.longest_seconds = 0.0
        self.notices: list[Notice] = []  #: the warnings that the run's own thread has yet to give

    def take(self) -> Iterator[Outcome]:
        """Yield all that has come, in its order."""
        while self._calls:
            plain = []
            while self._calls and type(self._calls[0][2].returned) is tuple:
                plain.append(self._calls.popleft())
            outcome = self._joined(plain) if plain else self._alone(*self._calls.popleft())
            self.longest_seconds = max(self.longest_seconds, *outcome.seconds)
            yield outcome

    def _joined(self, calls: list[tuple[Task, int, Finished]]) -> Outcome:
        rows = np.array([task.rows[number * task.rows_per_call] for task, number, _ in calls])
        returned, seconds, *_, notices = zip(*(call[2] for call in calls), strict=True)
        self.notices.extend(chain.from_iterable(notices))
        outputs, others = zip(*returned, strict=True)
        by_row = {i: given for i, given in enumerate(others) if given}
        return Outcome(
            rows, Returned(np.array(outputs), np.zeros(len(rows), dtype=bool), by_row), seconds
        )

    def _alone(self, task: Task, number: int, finished: Finished) -> Outcome:
        rows, returned = task.part(number, 1).rows, finished.returned
        self.notices.extend(finished.notices)
        if not isinstance(returned, Returned):
            blank = np.full((len(rows), self._n_outputs), np.nan)
            returned = Returned(blank, np.zeros(len(rows), dtype=bool), {})
        return Outcome(rows, returned, [finished.seconds / len(rows)] * len(rows), *finished[2:5])

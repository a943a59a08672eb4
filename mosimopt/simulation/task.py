"""A run of simulator calls in one process."""

import math
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.calls import Failure, Others
from mosimopt.core.types import Array
from mosimopt.simulation import traits
from mosimopt.simulation.errors import Infeasible, OutputError
from mosimopt.simulation.generators import dumps_for_worker, hidden_generators, seed_generators
from mosimopt.simulation.seeded import Returned, SeededProblem, call, n_outputs

#: How long finished replications are held before they are handed over together.
CHUNK_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Outcome:
    """Finished calls, or one call that raised. ``rows`` are positions in the batch."""

    rows: slice
    returned: Returned
    seconds: Sequence[float]
    failure: Failure | None = None
    trace: str = ""
    error: Exception | None = None


class PickledOnce:
    """A problem that is pickled once, however many tasks carry it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _pickled(self) -> bytes:
        return dumps_for_worker(self.problem)

    def __getstate__(self) -> bytes:
        return self._pickled

    def __setstate__(self, state: bytes) -> None:
        self.problem = pickle.loads(state)


@dataclass(frozen=True, eq=False)
class Task:
    """The rows of a batch from ``start`` on, to be simulated ``rows_per_call`` at a time.

    As a single small argument it is never scattered by Dask, so it survives a lost worker.
    """

    payload: PickledOnce
    X: Array
    seeds: Array
    rows_per_call: int
    deadline: float
    halt_on_error: bool
    start: int = 0

    @property
    def n_calls(self) -> int:
        return -(-len(self.X) // self.rows_per_call)

    def part(self, first_call: int, n_calls: int) -> "Task":
        rows = slice(first_call * self.rows_per_call, (first_call + n_calls) * self.rows_per_call)
        return replace(self, X=self.X[rows], seeds=self.seeds[rows], start=self.start + rows.start)

    def perform(self, generators: list[Any] | None, deliver: Callable[[Outcome], bool]) -> None:
        """Make the calls, until ``deliver`` returns false or the deadline passes.

        A simulator leaves the processor's caches cold, which makes any work between two calls
        ten times dearer. So ordinary replications are only collected, and delivered in chunks.
        """
        chunk = _Chunk(self.start, deliver)
        first_seeds = self.seeds[:: self.rows_per_call].tolist()
        try:
            for number, (seed, simulate) in enumerate(zip(first_seeds, self._calls(), strict=True)):
                if (self.start or number) and time.time() >= self.deadline:
                    return
                if generators is not None:
                    seed_generators(seed, generators)
                started = time.perf_counter()
                try:
                    returned = simulate()
                except Exception as error:
                    declared = isinstance(error, Infeasible)
                    blank = self._blank(number, declared)
                    going_on = chunk.close_with(blank, started, None if declared else error)
                else:
                    going_on = chunk.add(returned, started)
                if not going_on:
                    return
        finally:
            chunk.flush()

    def _calls(self) -> Iterator[Callable[[], Any]]:
        """Yield each call. It gives one row and its other outputs, or what :func:`call` gives."""
        problem, size = self.payload.problem, self.rows_per_call
        if isinstance(problem, SeededProblem) and hasattr(problem, "_replications"):
            return problem._replications(self.X, self.seeds)
        blocks = (slice(at, at + size) for at in range(0, len(self.X), size))
        return (partial(call, problem, self.X[rows].copy(), self.seeds[rows]) for rows in blocks)

    def _blank(self, number: int, infeasible: bool) -> Returned:
        n, width = len(self.part(number, 1).X), n_outputs(self.payload.problem)
        return Returned(np.full((n, width), np.nan), np.full(n, infeasible), {})


class _Chunk:
    """Holds ordinary replications for a moment. Anything else is delivered at once."""

    def __init__(self, start: int, deliver: Callable[[Outcome], bool]) -> None:
        self._next_row, self._deliver = start, deliver
        self._held: list[tuple[list[float], Others | None, float]] = []
        self._since = time.perf_counter()

    def add(self, returned: Returned | tuple[list[float], Others | None], started: float) -> bool:
        now = time.perf_counter()
        if isinstance(returned, Returned):
            if len(returned.outputs) > 1 or returned.infeasible[0]:
                return self.close_with(returned, started)
            returned = returned.outputs[0].tolist(), returned.others.get(0)
        row, others = returned
        self._held.append((row, others, now - started))
        return (now - self._since < CHUNK_SECONDS and math.isfinite(sum(row))) or self.flush()

    def flush(self) -> bool:
        if not self._held:
            return True
        (rows, others, seconds), self._held = zip(*self._held, strict=True), []
        by_row = {i: given for i, given in enumerate(others) if given}
        return self._send(
            Returned(np.array(rows), np.zeros(len(rows), dtype=bool), by_row), seconds
        )

    def close_with(
        self, returned: Returned, started: float, error: Exception | None = None
    ) -> bool:
        n = len(returned.outputs)
        seconds = [(time.perf_counter() - started) / n] * n
        going_on = self.flush()
        return self._send(returned, seconds, error) and going_on

    def _send(
        self, returned: Returned, seconds: Sequence[float], error: Exception | None = None
    ) -> bool:
        rows = slice(self._next_row, self._next_row + len(seconds))
        outcome = Outcome(rows, returned, seconds)
        if error is not None:
            failure = Failure("error", f"{type(error).__name__}: {error}")
            if isinstance(error, OutputError):
                failure = Failure("malformed", str(error))
            trace = "".join(traceback.format_exception(error))
            outcome = replace(outcome, failure=failure, trace=trace, error=error)
        self._next_row, self._since = rows.stop, time.perf_counter()
        return self._deliver(outcome)


def generators_of(problem: Problem) -> list[Any] | None:
    """Return the generators to seed besides the global ones, or ``None`` if none need seeding."""
    return None if traits.is_formula(problem) else hidden_generators(problem)


def work(task: Task) -> list[Outcome]:
    """Perform a task on a worker."""
    outcomes: list[Outcome] = []

    def keep(outcome: Outcome) -> bool:
        outcomes.append(replace(outcome, error=None))  # errors may not pickle
        return not (outcome.failure and task.halt_on_error)

    task.perform(generators_of(task.payload.problem), keep)
    return outcomes

"""Running a batch of replications, here or on workers."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.types import Array
from mosimopt.simulation import traits
from mosimopt.simulation.errors import OutputError
from mosimopt.simulation.generators import (
    dumps_for_worker,
    hidden_generators,
    restored_generators,
    seed_generators,
)
from mosimopt.simulation.seeded import call, is_row_by_row

# Noise hidden in a vectorised problem depends on how rows are grouped into calls, so the
# grouping must not depend on the number of workers.
_CALLS_PER_BATCH = 8
_TASK_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Outcome:
    """One call to the simulator. ``rows`` are positions in the batch."""

    rows: slice
    values: Array
    infeasible: Array
    seconds: float
    message: str = ""
    trace: str = ""
    error: Exception | None = None


@dataclass(frozen=True, eq=False)
class _Task:
    """Calls that travel to a worker together.

    As a single small argument it is never scattered by Dask, so it survives a lost worker.
    """

    problem: Problem
    calls: list[tuple[slice, Array, Array]]
    deadline: float
    halt_on_error: bool

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "problem": dumps_for_worker(self.problem)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, problem=pickle.loads(state["problem"]))

    def outcomes(self, generators: list[Any] | None) -> Iterator[Outcome]:
        for rows, X, seeds in self.calls:
            if rows.start and time.time() >= self.deadline:
                return
            if generators is not None:
                seed_generators(int(seeds[0]), generators)
            outcome = _attempt(self.problem, rows, X, seeds)
            yield outcome
            if outcome.message and self.halt_on_error:
                return


def _attempt(problem: Problem, rows: slice, X: Array, seeds: Array) -> Outcome:
    started = time.perf_counter()
    try:
        values, infeasible = call(problem, X, seeds)
    except Exception as error:
        return Outcome(
            rows,
            np.full((len(X), problem.n_obj + problem.n_ieq_constr), np.nan),
            np.zeros(len(X), dtype=bool),
            time.perf_counter() - started,
            str(error) if isinstance(error, OutputError) else f"{type(error).__name__}: {error}",
            traceback.format_exc(),
            error,
        )
    return Outcome(rows, values, infeasible, time.perf_counter() - started)


def _work(task: _Task) -> list[Outcome]:
    generators = _generators(task.problem)
    return [replace(o, error=None) for o in task.outcomes(generators)]  # errors may not pickle


def _generators(problem: Problem) -> list[Any] | None:
    return None if traits.is_formula(problem) else hidden_generators(problem)


class Executor:
    """Calls a problem for batches of replications. Results do not depend on ``n_jobs``."""

    def __init__(self, problem: Problem, n_jobs: int | None, *, halt_on_error: bool) -> None:
        if traits.own_runner(problem) is not None and n_jobs not in (None, 1):
            raise ValueError(
                f"The problem has its own elementwise_runner, and n_jobs={n_jobs} asks for "
                "workers as well. Use one of the two."
            )
        self._problem = problem
        self._n_jobs = n_jobs
        self._halt_on_error = halt_on_error
        self._generators = _generators(problem)
        self._seconds_per_call = _TASK_SECONDS

    def run(
        self,
        X: Array,
        seeds: Array,
        receive: Callable[[Outcome], bool],
        *,
        deadline: float,
        isolate: bool,
    ) -> None:
        """Simulate each row, and hand every finished call to ``receive``.

        No more work is started once ``receive`` returns false or the clock passes ``deadline``.
        ``isolate`` gives each row its own call, so that an exception spoils no other row.
        """
        runner = traits.own_runner(self._problem)
        workers = 1 if runner or self._n_jobs == 1 else joblib.effective_n_jobs(self._n_jobs)
        if isolate or is_row_by_row(self._problem):
            size = 1
        else:
            size = -(-len(X) // (workers if self._generators is None else _CALLS_PER_BATCH))
        slices = (slice(start, start + size) for start in range(0, len(X), size))
        calls = [(rows, X[rows].copy(), seeds[rows]) for rows in slices]
        task = _Task(self._problem, calls, deadline, self._halt_on_error)
        with nullcontext() if self._generators is None else restored_generators(self._generators):
            if runner is not None:
                for outcomes in runner(_work, [replace(task, calls=[c]) for c in calls]):
                    for outcome in outcomes:
                        receive(outcome)
            elif workers > 1:
                self._run_on_workers(task, receive, workers)
            else:
                for outcome in task.outcomes(self._generators):
                    if not receive(outcome):
                        break

    def _run_on_workers(self, whole: _Task, receive: Callable[[Outcome], bool], n: int) -> None:
        halted = False

        def tasks() -> Iterator[Any]:
            start, total = 0, len(whole.calls)
            while start < total and not halted and (not start or time.time() < whole.deadline):
                # Tasks shrink towards the end of the batch, so that workers finish together.
                fitting = int(_TASK_SECONDS / max(self._seconds_per_call, 1e-6))
                size = max(1, min(fitting, (total - start) // (2 * n)))
                yield joblib.delayed(_work)(replace(whole, calls=whole.calls[start : start + size]))
                start += size

        parallel = joblib.Parallel(
            self._n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        for outcomes in parallel(tasks()):
            for outcome in outcomes:
                self._seconds_per_call += 0.5 * (outcome.seconds - self._seconds_per_call)
                self._seconds_per_call = min(self._seconds_per_call, 4 * outcome.seconds)
                halted |= not receive(outcome)

"""Running a batch of replications, here or on workers."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import joblib
from pymoo.core.problem import Problem

from mosimopt.core.types import Array
from mosimopt.simulation import traits
from mosimopt.simulation.generators import restored_generators
from mosimopt.simulation.seeded import is_row_by_row
from mosimopt.simulation.task import CHUNK_SECONDS, Outcome, PickledOnce, Task, generators_of, work

# Noise hidden in a vectorised problem depends on how rows are grouped into calls, so the
# grouping must not depend on the number of workers.
_CALLS_PER_BATCH = 8
#: About what it takes to seed and to collect a call.
_OVERHEAD_SECONDS = 2e-5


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
        self._generators = generators_of(problem)
        self._seconds_per_call = CHUNK_SECONDS

    def run(
        self,
        X: Array,
        seeds: Array,
        receive: Callable[[Outcome], bool],
        *,
        deadline: float,
        isolate: bool,
    ) -> None:
        """Simulate each row, and hand all finished calls to ``receive``.

        No more work is started once ``receive`` returns false or the clock passes ``deadline``.
        ``isolate`` gives each row its own call, so that an exception spoils no other row.
        """
        runner = traits.own_runner(self._problem)
        workers = 1 if runner or self._n_jobs == 1 else joblib.effective_n_jobs(self._n_jobs)
        if isolate or is_row_by_row(self._problem):
            size = 1
        else:
            size = -(-len(X) // (workers if self._generators is None else _CALLS_PER_BATCH))
        task = Task(PickledOnce(self._problem), X, seeds, size, deadline, self._halt_on_error)
        with nullcontext() if self._generators is None else restored_generators(self._generators):
            if runner is not None:
                for outcomes in runner(work, [task.part(i, 1) for i in range(task.n_calls)]):
                    for outcome in outcomes:
                        receive(outcome)
            elif workers > 1:
                self._run_on_workers(task, receive, workers)
            else:
                task.perform(self._generators, receive)

    def _run_on_workers(self, whole: Task, receive: Callable[[Outcome], bool], n: int) -> None:
        halted = False

        def tasks() -> Iterator[Any]:
            start, total = 0, whole.n_calls
            while start < total and not halted and (not start or time.time() < whole.deadline):
                # Tasks shrink towards the end of the batch, so that workers finish together.
                fitting = int(CHUNK_SECONDS / max(self._seconds_per_call, 1e-6))
                size = max(1, min(fitting, math.ceil((total - start) / (1.5 * n))))
                yield joblib.delayed(work)(whole.part(start, size))
                start += size

        parallel = joblib.Parallel(
            self._n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        for outcomes in parallel(tasks()):
            for outcome in outcomes:
                n_calls = math.ceil(len(outcome.seconds) / whole.rows_per_call)
                seconds = sum(outcome.seconds) / n_calls + _OVERHEAD_SECONDS
                self._seconds_per_call = min((self._seconds_per_call + seconds) / 2, 4 * seconds)
                halted |= not receive(outcome)

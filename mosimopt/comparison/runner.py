"""Running every optimizer on every problem."""

import copy
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from pymoo.core.problem import Problem
from tqdm import tqdm

from mosimopt.comparison.table import RESERVED_COLUMNS, Comparison, Key, Record
from mosimopt.core.parameters import N_JOBS, RANDOM_STATE, integer
from mosimopt.core.types import RandomState
from mosimopt.core.warn import FailureWarning, warn
from mosimopt.driver.optimizer import Optimizer
from mosimopt.exceptions import SimulationWarning
from mosimopt.metrics.base import Scorer
from mosimopt.metrics.indicators import FrontError
from mosimopt.metrics.judge import Judge
from mosimopt.results.result import Result
from mosimopt.simulation.streams import root_seed

_MAX_NOTES = 3
Scoring = Mapping[str, Callable[[Result, Problem], float]]


def compare(
    optimizers: Mapping[str, Optimizer],
    problems: Mapping[str, Problem],
    *,
    scoring: Scoring | None = None,
    n_runs: int = 10,
    max_evals: int = 10_000,
    n_checkpoints: int = 10,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Comparison:
    """Fit every optimizer to every problem several times, and score the runs.

    Optimizers, problems and scorers are checked before anything is simulated. A run that fails
    is reported in ``failures`` and does not stop the others. Ctrl-C returns the finished runs.

    Parameters
    ----------
    optimizers : dict of str to Optimizer
        They are copied. ``max_evals`` and ``random_state`` replace their own.
    problems : dict of str to pymoo Problem
        The problems, by name.
    scoring : dict of str to scorer, optional
        Scorers, or functions of ``(result, problem)``. A function counts as smaller-is-better
        unless it has a true ``greater_is_better``. The default is ``FrontError``.
    n_runs : int, default=10
        Runs of each optimizer on each problem. Run ``i`` has the same seed for all of them.
    max_evals : int, default=10_000
        The budget of every run.
    n_checkpoints : int, default=10
        At how many evenly spaced budgets each run's history is scored. Where the truth has no
        closed form, every checkpoint costs fresh replications; 1 scores only the end.
    random_state : int, Generator or None, default=None
        Fixes the runs' seeds.
    n_jobs : int or None, default=None
        How many runs are made at once. It does not change the scores.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from mosimopt import NSGA2Baseline, RandomSearch, compare
    >>> from mosimopt.problems import FonsecaFleming
    >>> optimizers = {"nsga2": NSGA2Baseline(), "random": RandomSearch()}
    >>> runs = compare(optimizers, {"ff": FonsecaFleming()}, n_runs=3, max_evals=200)
    >>> list(runs.to_frame())
    ['optimizer', 'problem', 'run', 'n_evals', 'fit_time', 'front_error']
    """
    scoring = {"front_error": FrontError()} if scoring is None else scoring
    _check_named("optimizers", optimizers, lambda v: isinstance(v, Optimizer), "an Optimizer")
    _check_named("problems", problems, lambda v: isinstance(v, Problem), "a pymoo Problem")
    _check_named("scoring", scoring, _is_scorer, "a scorer, such as M1()")
    for name in RESERVED_COLUMNS.intersection(scoring):
        raise ValueError(f"A scorer cannot be named {name!r}: the tables have such a column.")
    integer(1).check("n_runs", n_runs)
    integer(1).check("max_evals", max_evals)
    integer(1).check("n_checkpoints", n_checkpoints)
    RANDOM_STATE.check("random_state", random_state)
    N_JOBS.check("n_jobs", n_jobs)

    judges = {name: Judge(problem) for name, problem in problems.items()}
    for name, judge in judges.items():
        _check_on_problem(name, judge, optimizers, scoring, max_evals)
    seeds = np.random.SeedSequence(root_seed(random_state)).generate_state(n_runs).tolist()
    steps = range(1, n_checkpoints + 1)
    budgets = sorted({-(-max_evals * i // n_checkpoints) for i in steps})
    jobs = {
        (optimizer_name, problem_name, run): _Job(
            optimizer._copy(max_evals=max_evals, random_state=seed), judge, scoring, budgets
        )
        for problem_name, judge in judges.items()
        for optimizer_name, optimizer in optimizers.items()
        for run, seed in enumerate(seeds)
    }
    records: dict[Key, Record] = {}
    try:
        for key, record in tqdm(_run_all(jobs, n_jobs), total=len(jobs), disable=not verbose):
            records[key] = record
    except KeyboardInterrupt:
        warn(f"Interrupted after {len(records)} of {len(jobs)} runs.", SimulationWarning)
    ordered = {key: records[key] for key in jobs if key in records}
    comparison = Comparison(ordered, dict(problems), dict(scoring), seeds)
    _report(ordered)
    return comparison


def _is_scorer(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)


def _check_named(name: str, given: Any, accepts: Callable[[Any], bool], words: str) -> None:
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{name} must be a dict with at least one named entry, got {given!r}.")
    for key, value in given.items():
        if not accepts(value):
            raise TypeError(f"{name}[{key!r}] must be {words}, got {value!r}.")


def _check_on_problem(
    name: str, judge: Judge, optimizers: Mapping[str, Optimizer], scoring: Scoring, max_evals: int
) -> None:
    try:
        for optimizer in optimizers.values():
            optimizer._copy(max_evals=max_evals)._check(judge.problem)
        for scorer in scoring.values():
            if isinstance(scorer, Scorer):
                scorer._check(judge)
    except ValueError as error:
        raise ValueError(f"On problem {name!r}: {error}") from error


def _report(records: Mapping[Key, Record]) -> None:
    """Pass on, once each, what the runs warned of and failed with."""
    notes = {note: key for key, record in records.items() for note in record.warnings}
    for note, key in list(notes.items())[:_MAX_NOTES]:
        warn(f"In run {key}: {note}", SimulationWarning)
    if len(notes) > _MAX_NOTES:
        warn(f"The runs gave {len(notes) - _MAX_NOTES} more warnings.", SimulationWarning)
    failed = [(key, record.failure) for key, record in records.items() if record.failure]
    if failed:
        warn(
            f"{len(failed)} of {len(records)} runs failed; see failures. The first is "
            f"{failed[0][0]}: {failed[0][1]}",
            FailureWarning,
        )


@dataclass(frozen=True, eq=False)
class _Job:
    optimizer: Optimizer
    judge: Judge
    scoring: Scoring
    budgets: list[int]

    def run(self, key: Key) -> tuple[Key, Record]:
        record = Record()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            try:
                self._fit_and_score(record)
            except Exception as error:
                record.failure = f"{type(error).__name__}: {error}"
        record.warnings = [str(warning.message) for warning in caught]
        return key, record

    def _fit_and_score(self, record: Record) -> None:
        optimizer, judge = self.optimizer._copy(), self.judge.fresh()
        started = time.perf_counter()
        try:
            result = optimizer.fit(judge.problem).result_
        finally:
            record.fit_time = time.perf_counter() - started
            record.n_evals = optimizer.result_.n_evals if hasattr(optimizer, "result_") else 0
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        record.result = copy.copy(result)
        record.result.history, record.result._observations = (), None
        for name, scorer in self.scoring.items():
            record.scores[name] = _score(scorer, result, judge)
        spent = [entry.n_evals for entry in result.history]
        scored = {len(spent): record.scores}
        for budget in self.budgets:
            count = int(np.searchsorted(spent, budget, side="right"))
            if count and count not in scored:
                scored[count] = {
                    name: _score(scorer, result.history[count - 1], judge)
                    for name, scorer in self.scoring.items()
                    if getattr(scorer, "_scores_history", True)
                }
            if count:
                record.history.append((budget, spent[count - 1], scored[count]))


def _score(scorer: Any, result: Result, judge: Judge) -> float:
    if isinstance(scorer, Scorer):
        return scorer._score(result, judge)
    return float(scorer(result, judge.problem))


def _run_all(jobs: Mapping[Key, _Job], n_jobs: int | None) -> Iterator[tuple[Key, Record]]:
    """Yield runs as they finish. After a worker dies, go on singly to find the run at fault."""
    waiting = dict(jobs)
    group_size = len(jobs)
    while waiting:
        group = list(waiting)[:group_size]
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered")
        try:
            for key, record in parallel([joblib.delayed(jobs[key].run)(key) for key in group]):
                del waiting[key]
                yield key, record
        except BrokenExecutor as error:
            if len(group) == 1:
                del waiting[group[0]]
                yield group[0], Record(failure=f"The worker process died: {error}")
            group_size = len(jobs) if len(group) == 1 else 1

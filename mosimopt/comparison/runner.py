"""Running every optimizer on every problem."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from mosimopt.comparison.folder import Folder
from mosimopt.comparison.record import Record
from mosimopt.comparison.scoring import Panel, Scoring, check_named
from mosimopt.comparison.standing import too_few
from mosimopt.comparison.table import Comparison
from mosimopt.core.parameters import N_JOBS, RANDOM_STATE, integer
from mosimopt.core.types import RandomState
from mosimopt.core.warn import warn
from mosimopt.driver.optimizer import Optimizer
from mosimopt.driver.setup import JournalPath
from mosimopt.exceptions import ConfidenceWarning
from mosimopt.metrics.indicators import FrontError
from mosimopt.metrics.replications import FreshReplications
from mosimopt.simulation.streams import root_seed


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
    journal: JournalPath | None = None,
) -> Comparison:
    """Fit every optimizer to every problem several times, and score the runs.

    Optimizers, problems and scorers are checked before anything is simulated. Warnings say then if
    there are too few runs for any p-value to be under 0.05, or if scoring will take far more calls
    than the runs. A run that fails is reported in ``failures`` and does not stop the others. Ctrl-C
    returns the finished runs.

    Parameters
    ----------
    optimizers : dict of str to Optimizer
        They are copied. ``max_evals`` and ``random_state`` replace their own.
    problems : dict of str to pymoo Problem
        The problems, by name.
    scoring : dict of str to scorer, optional
        Scorers, pymoo's indicators, or functions of ``(result, problem)``. An indicator is given
        the true objectives, minimised. A function counts as smaller-is-better unless it has a true
        ``greater_is_better``. The default is ``FrontError``.
    n_runs : int, default=10
        Runs of each optimizer on each problem. Run ``i`` has the same seed for all of them.
    max_evals : int, default=10_000
        The budget of every run.
    n_checkpoints : int, default=10
        At how many evenly spaced budgets each run's history is scored. Where the truth has no
        closed form, every checkpoint costs fresh replications; 1 scores only the end.
    random_state : int, Generator or None, default=None
        Fixes the runs' seeds. With ``None``, runs that a ``journal`` holds keep theirs.
    n_jobs : int or None, default=None
        How many runs are made at once. It does not change the scores.
    verbose : bool, default=False
        Whether to show a progress bar.
    journal : str or path, optional
        A folder for a journal of each run and of its scoring. The same line resumes, and a further
        optimizer, problem or run makes only its own calls. An optimizer with other settings or
        another budget gets new journals.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from mosimopt import NSGA2Baseline, RandomSearch, compare
    >>> from mosimopt.problems import FonsecaFleming
    >>> optimizers = {"nsga2": NSGA2Baseline(), "random": RandomSearch()}
    >>> runs = compare(optimizers, {"ff": FonsecaFleming()}, n_runs=6, max_evals=200)
    >>> list(runs.to_frame())
    ['optimizer', 'problem', 'run', 'n_evals', 'fit_time', 'front_error']
    """
    scoring = {"front_error": FrontError()} if scoring is None else scoring
    _check_kind("optimizers", optimizers, Optimizer, "an Optimizer")
    _check_kind("problems", problems, Problem, "a pymoo Problem")
    integer(1).check("n_runs", n_runs)
    integer(1).check("max_evals", max_evals)
    integer(1).check("n_checkpoints", n_checkpoints)
    RANDOM_STATE.check("random_state", random_state)
    N_JOBS.check("n_jobs", n_jobs)
    for name, problem in problems.items():
        try:
            for optimizer in optimizers.values():
                optimizer._copy(max_evals=max_evals)._check(problem)
        except ValueError as error:
            raise ValueError(f"On problem {name!r}: {error}") from error
    panel = Panel(scoring, problems)
    folder = None if journal is None else Folder(journal)

    seeds = np.random.SeedSequence(root_seed(random_state)).generate_state(n_runs).tolist()
    if folder is not None and random_state is None:
        seeds = folder.resumed(seeds)
    budgets = sorted({-(-max_evals * i // n_checkpoints) for i in range(1, n_checkpoints + 1)})
    if n_runs > 1 and (reason := too_few(n_runs, "run", len(optimizers))):
        warn(f"No difference will be significant: {reason}.", ConfidenceWarning)
    panel.warn_of_cost(len(budgets), max_evals)

    jobs = {}
    for problem, (name, optimizer), (run, seed) in product(
        problems, optimizers.items(), enumerate(seeds)
    ):
        key, seeded = (name, problem, run), optimizer._copy(max_evals=max_evals, random_state=seed)
        replications = FreshReplications(seed, folder.journal(key, seeded) if folder else None)
        record = Record(replications=replications)
        jobs[key] = panel.job(key, record, optimizer=seeded, budgets=budgets)
    records = panel.carry_out(jobs, n_jobs, verbose)
    comparison = Comparison(records, dict(problems), dict(scoring), seeds, n_jobs)
    comparison._warn()
    return comparison


def _check_kind(name: str, given: Any, kind: type, words: str) -> None:
    check_named(name, given)
    for key, value in given.items():
        if not isinstance(value, kind):
            wrap = " Wrap it in PymooOptimizer." if isinstance(value, Algorithm) else ""
            raise TypeError(f"{name}[{key!r}] must be {words}, got {value!r}.{wrap}")

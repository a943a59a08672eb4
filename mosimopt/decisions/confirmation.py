"""Fresh replications of the solutions that an optimizer returned."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.calls import Purpose
from mosimopt.core.parameters import integer
from mosimopt.core.schema import Schema, read_schema
from mosimopt.core.search import Answer, Context, Reply, Request, Search
from mosimopt.core.types import Array, RandomState
from mosimopt.driver.optimizer import Optimizer
from mosimopt.driver.setup import JournalPath
from mosimopt.results.result import Result, result_of
from mosimopt.statistics.pareto import probability_nondominated
from mosimopt.statistics.student import Student


def confirm(
    optimizer_or_result: Optimizer | Result,
    problem: Problem,
    n_replications: int = 50,
    *,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    journal: JournalPath | None = None,
) -> Result:
    """Measure the returned solutions again, free of the luck that they were selected for.

    The replications are independent of each other and of the search, even under the same seed.

    Parameters
    ----------
    optimizer_or_result : Optimizer or Result
        A fitted optimizer, or its result.
    problem : pymoo Problem
        The problem to simulate.
    n_replications : int, default=50
        Replications of each solution, at least 2.
    random_state, n_jobs, verbose, on_error
        As in :class:`Optimizer`.
    journal : str or path, optional
        A journal file for these replications. It may be the search's.

    Returns
    -------
    Result
        Every solution in its old place, also if it now looks dominated or infeasible, with
        unbiased ``F`` and ``G``, their standard errors, and ``p_nondominated``.
        ``interval()`` gives confidence intervals, and ``to_frame()`` the other outputs too.

    Examples
    --------
    >>> from mosimopt import RandomSearch, confirm
    >>> from mosimopt.problems import AdditiveNoise, FonsecaFleming
    >>> problem = AdditiveNoise(FonsecaFleming(), sigma=0.1)
    >>> optimizer = RandomSearch(max_evals=500, random_state=0).fit(problem)
    >>> fresh = confirm(optimizer, problem, n_replications=100, random_state=0)
    >>> bool(fresh.F.mean() > optimizer.result_.F.mean())
    True
    """
    integer(2).check("n_replications", n_replications)
    source = result_of(optimizer_or_result)
    if not len(source.X):
        raise ValueError("The result holds no solution to confirm.")
    return (
        _Confirmation(
            points=read_schema(problem).space.encode(source.X),
            indices=source.indices,
            n_replications=n_replications,
            max_evals=len(source.X) * n_replications,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            on_error=on_error,
        )
        .fit(problem, journal=journal)
        .result_
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Replications(Optimizer):
    """Replicates given points equally, and answers with all of them in their order."""

    points: Array
    n_replications: int
    indices: Array | None = None

    def _starts(self, schema: Schema) -> Array:
        return self.points

    def _search(self, context: Context) -> Search:
        return _Measuring(context, self)


@dataclass(kw_only=True, eq=False, repr=False)
class _Confirmation(Replications):
    _purpose: ClassVar[Purpose] = "confirmation"

    def _search(self, context: Context) -> Search:
        return _Confirming(context, self)


class _Measuring(Search):
    def __init__(self, context: Context, settings: Replications) -> None:
        super().__init__(context)
        self._settings = settings
        self._ids: Array | None = None
        self._draws_seed = int(self.rng.integers(2**63))

    def ask(self) -> Request:
        # Round by round, so that a run that is cut short has measured every solution alike.
        return Request(np.tile(self._settings.points, (self._settings.n_replications, 1)))

    def tell(self, reply: Reply) -> bool:
        self._ids = reply.ids[: len(self._settings.points)]
        self.finished = reply.complete
        return reply.complete

    def answer(self) -> Answer:
        assert self._ids is not None
        return replace(Answer.from_ledger(self.ledger, self._ids), indices=self._settings.indices)

    def shown(self, answer: Answer) -> Answer:
        return answer


class _Confirming(_Measuring):
    def details(self, answer: Answer) -> Answer:
        assert self._ids is not None
        ids, place = np.unique(self._ids, return_inverse=True)
        known = ~np.isnan(self.ledger.mean[ids, 0]) & (self.ledger.n[ids] > 1)
        chance = np.where(self.ledger.infeasible[ids], 0.0, np.nan)
        ids, rng = ids[known], np.random.default_rng(self._draws_seed)
        truth = Student(self.ledger.mean[ids], self.ledger.se(ids), self.ledger.n[ids] - 1)
        chance[known] = probability_nondominated(truth, self.n_obj, rng)
        return replace(answer, p_nondominated=chance[place])

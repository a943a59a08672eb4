"""An optimizer as a pymoo algorithm."""

import time
from typing import Any, Protocol, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination, TerminateIfAll, Termination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from mosimopt.core.dominance import best_rows
from mosimopt.core.ledger import INFEASIBLE, OK
from mosimopt.driver.engine import Driver
from mosimopt.driver.run import Batch, Run
from mosimopt.results.result import Result
from mosimopt.simulation import traits


class Drivable(Protocol):
    """What the bridge needs of an optimizer."""

    def _copy(self, **changes: Any) -> Self: ...

    def _driver(self, problem: Problem) -> Driver: ...


class PymooAlgorithm(Algorithm):
    """Runs an optimizer in pymoo's loop. A generation is one of the optimizer's iterations.

    ``pop`` and ``opt`` hold the answer so far, minimised, and ``result_`` has it as a
    :class:`Result`. ``ask`` returns one individual a replication.
    """

    termination: Any
    output: Any
    archive: Any
    opt: Any
    is_initialized: bool

    def __init__(self, optimizer: Drivable) -> None:
        super().__init__(evaluator=_SeededEvaluator())
        self.optimizer = optimizer
        self._batch: Batch | None = None
        self._generations = 0

    @property
    def result_(self) -> Result:
        return self._driver.result()

    def setup(self, problem: Problem, *args: Any, **kwargs: Any) -> "PymooAlgorithm":
        termination = kwargs.pop("termination", None) or self.termination
        self._has_termination = termination is not None
        self.termination = termination if self._has_termination else NoTermination()
        if self.output is None:
            single = getattr(problem, "n_obj", None) == 1
            self.output = SingleObjectiveOutput() if single else MultiObjectiveOutput()
        super().setup(problem, *args, **kwargs)
        return self

    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        changes: dict[str, Any] = {}
        if self._has_termination:
            changes["max_evals"] = _evaluation_limit(self.termination)
        if self.seed is not None:
            changes["random_state"] = self.seed
        self._driver = self.optimizer._copy(**changes)._driver(problem)
        if isinstance(self.evaluator, _SeededEvaluator):
            self.evaluator.driver = self._driver

    def next(self) -> None:
        self._begin()
        watched = self.evaluator.callback is not None or self.archive is not None
        generation = self.n_iter
        try:
            while self.n_iter == generation and self.has_next():
                if watched or not isinstance(self.evaluator, _SeededEvaluator):
                    super().next()
                else:  # nobody looks at single replications, so spare them an Individual each
                    if self._driver.pending() is not None:
                        self._driver.simulate()
                    self.advance()
        except BaseException as error:
            self._driver.abort(error)
            raise

    def _begin(self) -> None:
        if self.problem is None:
            raise RuntimeError("Call setup(problem) before running the algorithm.")
        if not self.is_initialized:
            self.start_time, self.n_iter, self.is_initialized = time.time(), 1, True

    def infill(self) -> Population:
        self._begin()
        self._batch = batch = Run(self._driver).ask()
        return Population.new(
            X=batch.X,
            seed=batch.seeds,
            replication=batch.ids,
            n_gen=np.full(len(batch), self.n_iter),
        )

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Any:
        driver = self._driver
        if infills is not None:
            self._take(infills)
            if self.archive is not None:
                self.archive = self.archive.add(infills)
        self.off = infills
        over = driver.pending() is None
        self.evaluator.n_eval = driver.ledger.n_evals
        if over or len(driver.history) > self._generations:
            self._generations = len(driver.history)
            if over:
                self.termination.terminate()
            self._post_advance()
        if not self.termination.has_terminated():
            return self.opt
        driver.stop("stopped")
        self.finalize()
        return self.result()

    def _take(self, infills: Population) -> None:
        """Tell the driver the values that were set outside it."""
        driver, batch = self._driver, self._batch
        numbers = infills.get("replication")
        if batch is None or not np.isin(numbers, batch.ids).all():
            raise ValueError("tell needs the individuals that the last ask returned.")
        outside = np.array([not individual.get("simulated") for individual in infills], dtype=bool)
        if outside.any():
            told = infills[outside]
            if any(np.size(individual.F) != driver.schema.n_obj for individual in told):
                raise ValueError("Evaluate the individuals before tell: their F is not set.")
            schema = driver.schema  # G goes on with the rules, which these points keep
            values = np.hstack([told.get("F"), told.get("G")])[:, : schema.n_values]
            values = schema.to_outputs(values) * schema.signs
            declared = np.array([bool(individual.get("infeasible")) for individual in told])
            part = batch[np.searchsorted(batch.ids, numbers[outside])]
            Run(driver).tell(part, values, infeasible=declared)

    def _set_optimum(self) -> None:
        driver, m = self._driver, self._driver.schema.n_obj
        answer = driver.history[-1]._answer
        X, values = answer.X, answer.mean
        if not len(X):  # pymoo expects the least infeasible point
            rows = best_rows(driver.ledger.mean, m)[:1]
            X, values = driver.ledger.X[rows], driver.ledger.mean[rows]
        if not len(X):
            X, values = driver.ledger.X[:1], np.full((1, values.shape[1]), np.inf)
        self.pop = Population.new(X=driver.schema.space.decode(X), F=values[:, :m], G=values[:, m:])
        if not np.isfinite(values).all():
            self.pop.set("CV", np.full((1, 1), np.inf))
        self.opt = self.pop


class _SeededEvaluator(Evaluator):
    """Evaluates the individuals from ``ask`` as ``fit`` would: same seeds, workers and failures."""

    driver: Driver | None = None

    def _eval(self, problem: Problem, pop: Population, evaluate_values_of: Any, **kw: Any) -> None:
        driver = self.driver
        numbers = [individual.get("replication") for individual in pop]
        rows = (
            None if driver is None or not _same_kind(problem, driver.problem) else driver.pending()
        )
        if driver is None or rows is None or None in numbers:
            return super()._eval(problem, pop, evaluate_values_of, **kw)
        positions = np.array(numbers) - driver.ledger.n_evals
        driver.simulate(positions)
        status, m = rows.status[positions], driver.schema.n_obj
        values = np.where(
            (status == OK)[:, None], driver.schema.to_values(rows.outputs[positions]), np.inf
        )
        pop.set(F=values[:, :m], G=values[:, m:], infeasible=status == INFEASIBLE)
        for individual in pop:
            individual.set("simulated", True)
            individual.evaluated.update(evaluate_values_of)
        return None


def _evaluation_limit(termination: Termination) -> int | None:
    """Return the number of calls at which a termination is sure to stop, if it has one."""
    if isinstance(termination, MaximumFunctionCallTermination):
        limit = termination.n_max_evals
        return None if limit is None or limit == np.inf else int(limit)
    parts = getattr(termination, "criteria", getattr(termination, "terminations", ()))
    limits = [_evaluation_limit(part) for part in parts]
    known = [limit for limit in limits if limit is not None]
    if isinstance(termination, TerminateIfAll):
        return max(known) if known and len(known) == len(limits) else None
    return min(known, default=None)


def _same_kind(a: Problem, b: Problem) -> bool:
    """Tell our problem, or the copy that unpickling made, from a stand-in like StaticProblem."""
    return a is b or (type(a) is type(b) and traits.identity(a) == traits.identity(b))

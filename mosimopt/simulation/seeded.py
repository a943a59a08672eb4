"""The base of problems whose noise follows from a seed for each replication."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.parameters import RANDOM_STATE
from mosimopt.core.schema import read_schema
from mosimopt.core.types import Array, RandomState
from mosimopt.simulation.errors import Infeasible
from mosimopt.simulation.outputs import read_out
from mosimopt.simulation.streams import root_seed


class SeededProblem(Problem):
    """A pymoo problem that gives control of its noise. Subclasses write ``_simulate``.

    Optimizers pass the seeds. Evaluated straight from pymoo, the problem draws them from a
    stream of its own, which ``random_state`` fixes.
    """

    #: Whether ``_simulate`` should get one row at a time, as slow simulators should.
    _row_by_row = False
    #: Whether equal seeds give equal noise, so that common random numbers are possible.
    _controls_noise = True

    def __init__(self, *, random_state: RandomState = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        RANDOM_STATE.check("random_state", random_state)
        self.random_state = random_state
        self._own_stream = np.random.PCG64(root_seed(random_state))

    def _simulate(self, X: Array, seeds: Array, out: dict[str, Any]) -> None:
        """Fill ``out["F"]`` (minimised) and ``out["G"]``, given one uint64 seed a row."""
        raise NotImplementedError

    def _identity(self) -> str:
        """Name what sets this problem apart from others of its shape, for the journal."""
        return type(self).__name__

    def simulate(self, X: Any, seeds: Any) -> Array:
        """Run one replication at each point, with the given seeds.

        Parameters
        ----------
        X : array, dict, list of dicts or DataFrame
            The points.
        seeds : int or array of int
            One seed for each point. One seed serves all points, and one point all seeds.

        Returns
        -------
        ndarray of shape (n_replications, n_obj + n_constraints)
            Objectives in the user's own signs, then constraints, as ``Run.tell`` takes them.
            The row of a point that is declared infeasible is NaN.
        """
        schema = read_schema(self)
        rows, numbers = schema.space.encode(X), np.atleast_1d(seeds)
        if numbers.ndim > 1 or (
            len(numbers) and (numbers.dtype.kind not in "iu" or numbers.min() < 0)
        ):
            raise ValueError(f"seeds must be integers that are not negative, got {seeds!r}.")
        if len(rows) != len(numbers) and 1 not in (len(rows), len(numbers)):
            raise ValueError(f"Got {len(rows)} points but {len(numbers)} seeds.")
        order, seeds = np.broadcast_arrays(np.arange(len(rows)), numbers.astype(np.uint64))
        points = schema.space.decode(rows[order])
        values, infeasible = call_each(self, points, seeds)
        values[infeasible] = np.nan
        return values * schema.signs

    def _evaluate(self, X: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        seeds = self._own_stream.random_raw(len(X)) >> np.uint64(1)
        values, infeasible = call_each(self, X, seeds)
        values[infeasible] = np.inf
        out["F"], out["infeasible"] = values[:, : self.n_obj], infeasible
        if self.n_ieq_constr:
            out["G"] = values[:, self.n_obj :]


def is_row_by_row(problem: Problem) -> bool:
    """Whether a problem takes one point a call."""
    return bool(problem.elementwise or getattr(problem, "_row_by_row", False))


def call_each(problem: Problem, X: Array, seeds: Array) -> tuple[Array, Array]:
    """Do as :func:`call` for any number of points, in as many calls as the problem needs."""
    if len(X) == 1 or (len(X) and not is_row_by_row(problem)):
        return call(problem, X, seeds)
    values = np.empty((len(X), problem.n_obj + problem.n_ieq_constr))
    infeasible = np.empty(len(X), dtype=bool)
    for row in (slice(i, i + 1) for i in range(len(X))):
        values[row], infeasible[row] = call(problem, X[row], seeds[row])
    return values, infeasible


def call(problem: Problem, X: Array, seeds: Array) -> tuple[Array, Array]:
    """Call any pymoo problem once. Return minimised values, and which rows are infeasible.

    pymoo's ``evaluate`` reshapes a transposed output and fills an unset one without a word, so
    it is passed over unless the problem overrides it. Elementwise problems take a single row.
    """
    out: dict[str, Any] = {}
    overridden = not isinstance(problem, SeededProblem) and _overrides_evaluate(problem)
    try:
        if isinstance(problem, SeededProblem):
            problem._simulate(X, seeds, out)
        elif overridden:
            out = problem.evaluate(X, return_as_dictionary=True)
        elif problem.elementwise:
            (x,) = X
            out = problem.elementwise_func(problem, (), {})(x)
        else:
            problem._evaluate(X, out)
    except Infeasible as error:
        if len(X) > 1:
            raise ValueError(
                "A vectorised call raised Infeasible, which does not say for which point. "
                "Set out['infeasible'] to one boolean a row instead."
            ) from error
        out = {"infeasible": True}
    values, infeasible = read_out(out, len(X), problem.n_obj, problem.n_ieq_constr)
    if not overridden:
        if problem.replace_nan_values_by is not None:
            values[np.isnan(values)] = problem.replace_nan_values_by
        if problem.callback is not None:
            m = problem.n_obj
            problem.callback(X, {**out, "F": values[:, :m], "G": values[:, m:]})
    return values, infeasible


def _overrides_evaluate(problem: Problem) -> bool:
    return any(
        getattr(getattr(problem, name), "__func__", None) is not getattr(Problem, name)
        for name in ("evaluate", "do")
    )

"""What a run returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from mosimopt.core.dominance import is_feasible
from mosimopt.core.ledger import STATUS_NAMES, Ledger
from mosimopt.core.parameters import number
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer
from mosimopt.core.types import Array


class Observations:
    """The ledger as it stood at one moment. It only grows, so views of it stay true."""

    def __init__(self, ledger: Ledger) -> None:
        self._X = ledger.X
        self._log = None
        if ledger.log is not None:
            self._log = [ledger.log[name] for name in ("id", "values", "seed", "status")]
        else:
            ids = np.flatnonzero(ledger.attempts)
            self._pooled = (ids, ledger.mean[ids], ledger.n[ids])

    def frame(self, schema: Schema) -> pd.DataFrame:
        if self._log is None:
            ids, values, n = self._pooled
            extra: list[tuple[str, Any]] = [("n_replications", n)]
        else:
            ids, values, seeds, status = self._log
            extra = [
                ("seed", seeds.astype(np.int64)),
                ("status", pd.Categorical.from_codes(status, list(STATUS_NAMES))),
            ]
        return schema.frame(schema.space.expand(self._X[ids]), values * schema.signs, extra)


class Result:
    """The solutions that a run found, with their estimates and the way there.

    Optimizers and :func:`confirm` make results; there is no need to build one.

    Attributes
    ----------
    X : ndarray
        One row a solution, or an array of dicts for named variables. Empty when nothing
        feasible was found.
    F, F_se : ndarray of shape (n_solutions, n_obj)
        Estimated objectives in the user's own signs, and their standard errors (NaN where
        unknown).
    G, G_se : ndarray of shape (n_solutions, n_constraints)
        The same for the constraints, which hold where the value is at most 0.
    n_replications : ndarray of shape (n_solutions,)
        Replications made at each solution itself.
    objectives : dict
        Each objective's name, with ``"min"`` or ``"max"``.
    feasible : bool
        Whether any solution is feasible by its estimates.
    n_evals : int
        Simulator calls, failed ones included.
    n_failed : int
        Simulator calls that failed.
    stop_reason : str or None
        ``"max_evals"``, ``"max_time"``, ``"max_iter"``, ``"converged"``, ``"callback"``,
        ``"stopped"`` (by the loop that drove it), ``"interrupted"`` or ``"error"``. ``None``
        while the run goes on.
    history : tuple of Result
        The answer after each iteration, with its ``n_evals``. Entries hold only the solutions
        and their estimates.
    observations : DataFrame
        One row a simulator call: the point, its outputs, ``seed`` and ``status``. Past
        2,000,000 calls, one row a point instead: its means and ``n_replications``.
    regions : Regions or None
        Boxes of the design space, where the algorithm has them.
    guarantee : Guarantee or None
        The probability bound that holds for a branch-and-bound run, or why none does.
    indices : ndarray or None
        The numbers of the chosen designs, after selection among given designs.
    designs : Result or None
        The estimates for every design, chosen or not, after selection.
    p_nondominated : ndarray or None
        Each solution's probability of being feasible and non-dominated among those compared,
        after selection or :func:`confirm`.
    p_correct_selection : float or None
        The estimated probability that ``indices`` is exactly the Pareto set, after selection.
    """

    def __init__(
        self,
        schema: Schema,
        answer: Answer,
        *,
        n_evals: int,
        n_failed: int = 0,
        stop_reason: str | None = None,
        history: Sequence["Result"] = (),
        observations: Observations | None = None,
    ) -> None:
        self._schema = schema
        self._answer = answer
        self._observations = observations
        m = schema.n_obj
        values = answer.mean * schema.signs
        self.F, self.G = values[:, :m], values[:, m:]
        self.F_se, self.G_se = np.array(answer.se[:, :m]), np.array(answer.se[:, m:])
        self.n_replications = np.array(answer.n_replications)
        self.n_evals = n_evals
        self.n_failed = n_failed
        self.stop_reason = stop_reason
        self.history = tuple(history)
        self.regions = answer.regions
        self.guarantee = answer.guarantee
        self.indices = answer.indices
        self.p_nondominated = answer.p_nondominated
        self.p_correct_selection = answer.p_correct_selection
        self.designs = answer.designs and Result(
            schema, answer.designs, n_evals=n_evals, n_failed=n_failed, stop_reason=stop_reason
        )

    @cached_property
    def X(self) -> Array:
        return self._schema.space.decode(self._answer.X)

    @property
    def objectives(self) -> dict[str, str]:
        return dict(self._schema.objectives)

    @property
    def feasible(self) -> bool:
        return bool(is_feasible(self._answer.mean, self._schema.n_obj).any())

    @cached_property
    def observations(self) -> pd.DataFrame | None:
        return None if self._observations is None else self._observations.frame(self._schema)

    def interval(self, confidence: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper ends of a confidence interval for each entry of ``F``.

        Student's t is used where ``F`` is a mean of replications. The intervals take no account
        of selection, so for most optimizers they hold only after :func:`confirm`.
        """
        number(0, 1).check("confidence", confidence)
        dof = self._answer.dof
        tail = (1 + confidence) / 2
        factor = stats.norm.ppf(tail) if dof is None else stats.t.ppf(tail, dof)[:, None]
        return self.F - factor * self.F_se, self.F + factor * self.F_se

    def to_frame(self) -> pd.DataFrame:
        """Return one row a solution: variables, estimates, standard errors and replications."""
        schema = self._schema
        errors = np.hstack([self.F_se, self.G_se]).T
        extra = [(f"{name}_se", se) for name, se in zip(schema.outputs, errors, strict=True)]
        extra.append(("n_replications", self.n_replications))
        if self.p_nondominated is not None:
            extra.append(("p_nondominated", self.p_nondominated))
        frame = schema.frame(
            schema.space.expand(self._answer.X), np.hstack([self.F, self.G]), extra
        )
        if self.indices is not None:
            frame.index = pd.Index(self.indices, name="design")
        return frame

    def __repr__(self) -> str:
        found = f"{len(self.F)} solutions" if self.feasible else "no feasible solution"
        return f"Result({found}, n_evals={self.n_evals}, stop_reason={self.stop_reason!r})"


def result_of(source: Any) -> Result:
    """Return the result of a fitted optimizer, or the result itself."""
    if isinstance(source, Result):
        return source
    if hasattr(source, "fit"):
        check_is_fitted(source, "result_")
        return source.result_
    raise TypeError(f"Expected a fitted optimizer or a Result, got {type(source).__name__}.")

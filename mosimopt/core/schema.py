"""A problem's outline: all that an algorithm may know about it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem

from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.core.variables import read_variables


@dataclass(frozen=True, eq=False)
class Schema:
    """Variables, objectives (name to ``"min"`` or ``"max"``) and the constraints' names."""

    space: Space
    objectives: Mapping[str, str]
    constraints: tuple[str, ...]

    @property
    def n_obj(self) -> int:
        return len(self.objectives)

    @property
    def n_constr(self) -> int:
        return len(self.constraints)

    @property
    def outputs(self) -> list[str]:
        """The names of a replication's values: objectives, then constraints."""
        return [*self.objectives, *self.constraints]

    @property
    def signs(self) -> Array:
        """The factor for each output that turns the user's signs into minimised ones, and back."""
        senses = [-1.0 if sense == "max" else 1.0 for sense in self.objectives.values()]
        return np.array(senses + [1.0] * self.n_constr)

    def frame(self, codes: Array, values: Array, extra: Iterable[tuple[str, Any]]) -> pd.DataFrame:
        """Tabulate points, their outputs and more. A repeated name gains an underscore."""
        columns: list[tuple[Any, Any]] = []
        for i, v in enumerate(self.space.variables):
            if v.kind == "real":
                columns.append((v.name, codes[:, i]))
            else:
                kind = object if v.kind == "choice" else None
                columns.append((v.name, pd.Series(v.values(codes[:, i]), dtype=kind)))
        columns += [*zip(self.outputs, values.T, strict=True), *extra]
        table: dict[Any, Any] = {}
        for name, column in columns:
            while name in table:
                name = f"{name}_"
            table[name] = column
        return pd.DataFrame(table)


def read_schema(problem: Problem) -> Schema:
    """Return a problem's outline, or say why it cannot be optimized."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"Expected a pymoo Problem, got {problem!r}. "
            "Wrap a simulator function in mosimopt.problems.SimulationProblem."
        )
    own = getattr(problem, "_schema", None)
    if isinstance(own, Schema):
        return own
    if problem.n_obj < 1:
        raise ValueError(f"The problem needs at least one objective, but n_obj={problem.n_obj}.")
    if problem.n_eq_constr:
        raise ValueError(
            f"Equality constraints are not supported, but the problem has {problem.n_eq_constr}. "
            "Write h(x) = 0 as abs(h(x)) - tolerance <= 0."
        )
    return Schema(
        Space(read_variables(problem), named=getattr(problem, "vars", None) is not None),
        {f"f{i + 1}": "min" for i in range(problem.n_obj)},
        tuple(f"g{i + 1}" for i in range(problem.n_ieq_constr)),
    )

"""A problem's outline: all that an algorithm may know about it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.meta import Meta
from pymoo.core.problem import Problem

from mosimopt.core.formulas import Formula
from mosimopt.core.limits import Limit
from mosimopt.core.names import unused
from mosimopt.core.output import Output
from mosimopt.core.rules.parsing import parse
from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.core.variables import read_variables

_WITH_BLANKS = {"integer": "Int64", "binary": "boolean"}


@dataclass(frozen=True, eq=False)
class Schema:
    """Variables, outputs, and the limits on those.

    A replication has two forms. Its *outputs* are the objectives and then the other outputs that
    have limits. Its *values*, which algorithms see, are the objectives and then the gap to each
    limit, which holds at 0 or less. Both have the objectives minimised.

    Attributes
    ----------
    objectives : dict
        Each name with ``"min"`` or ``"max"``.
    constraints : tuple of str
        The names of the outputs after the objectives.
    limits : tuple of Limit
        By default, each of ``constraints`` is at most 0.
    formulas : dict
        The functions of the exact outputs. They need not be among ``outputs``.
    lost_rules : tuple of str
        The texts of rules that the space has been parted from. A function has only its name.
    declared : dict
        What the user has declared of outputs, which need not be among ``outputs``.
    required : tuple of str
        The other outputs without which a call has failed, because they have limits.
    deterministic : bool
        Whether the user has declared that a design always gives the same outputs. The driver then
        makes at most one call at each design, and reports its values as exact.
    """

    space: Space
    objectives: Mapping[str, str]
    constraints: tuple[str, ...]
    limits: tuple[Limit, ...] = ()
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    lost_rules: tuple[str, ...] = ()
    declared: Mapping[str, Output] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    deterministic: bool = False

    def __post_init__(self) -> None:
        if not self.limits:
            object.__setattr__(self, "limits", self._at_most_zero)

    @cached_property
    def _at_most_zero(self) -> tuple[Limit, ...]:
        return tuple(Limit(name, k) for k, name in enumerate(self.constraints, start=self.n_obj))

    @property
    def n_obj(self) -> int:
        return len(self.objectives)

    @property
    def n_constr(self) -> int:
        return len(self.limits)

    @property
    def n_values(self) -> int:
        return self.n_obj + self.n_constr

    @property
    def outputs(self) -> list[str]:
        """The names of a replication's outputs."""
        return [*self.objectives, *self.constraints]

    @cached_property
    def signs(self) -> Array:
        """The factor for each output that turns the user's signs into minimised ones, and back."""
        return np.r_[signs_of(self.objectives), np.ones(len(self.constraints))]

    @cached_property
    def value_signs(self) -> Array:
        """As :attr:`signs`, for each value."""
        return np.r_[self.signs[: self.n_obj], np.ones(self.n_constr)]

    @cached_property
    def output_of(self) -> Array:
        """The output behind each value."""
        return np.array([*range(self.n_obj), *(limit.column for limit in self.limits)])

    @cached_property
    def is_exact(self) -> Array:
        """Mark the outputs that are formulas."""
        return np.array([name in self.formulas for name in self.outputs])

    @cached_property
    def _scaling(self) -> tuple[Array, Array] | None:
        """A value is its output times a factor, less an offset. ``None`` if the two are equal."""
        if self.limits == self._at_most_zero:
            return None
        factors = [limit.sign * self.signs[limit.column] for limit in self.limits]
        offsets = [limit.sign * limit.last_allowed for limit in self.limits]
        return np.r_[np.ones(self.n_obj), factors], np.r_[np.zeros(self.n_obj), offsets]

    def to_values(self, outputs: Array) -> Array:
        """Return the values of minimised outputs."""
        if self._scaling is None:
            return outputs
        factors, offsets = self._scaling
        return outputs[:, self.output_of] * factors - offsets

    def to_outputs(self, values: Array) -> Array:
        """Return the minimised outputs behind values."""
        if self._scaling is None:
            return values
        factors, offsets = self._scaling
        return ((values + offsets) * factors + 0.0)[:, self._first_values]

    @cached_property
    def _first_values(self) -> Array:
        return np.unique(self.output_of, return_index=True)[1]

    def estimates(self, mean: Array, se: Array) -> tuple[Array, Array]:
        """Return estimated values as outputs in the user's signs, with their standard errors."""
        return self.to_outputs(mean) * self.signs, se[:, self._first_values]

    def values_of(self, outputs: Array) -> Array:
        """Return the values of outputs in the user's signs."""
        return self.to_values(outputs * self.signs)

    def value_reach(self, down: Array, up: Array) -> tuple[Array, Array]:
        """Return how far the values may lie below and above, given that for the user's outputs."""
        is_rising = np.r_[self.signs[: self.n_obj], [limit.sign for limit in self.limits]] > 0
        down, up = down[:, self.output_of], up[:, self.output_of]
        return np.where(is_rising, down, up), np.where(is_rising, up, down)

    def with_limits_on(self, limits: Iterable[Limit]) -> "Schema":
        """Return the schema with any other outputs that these limits name as further outputs."""
        more = [limit for limit in limits if limit.column >= len(self.outputs)]
        if not more:
            return self
        names = dict.fromkeys(limit.output for limit in more)
        return replace(self, constraints=(*self.constraints, *names), limits=(*self.limits, *more))

    def formula_values(self, X: Array) -> Array:
        """Return every formula at an algorithm's points, in the user's signs."""
        if not self.formulas:
            return X[:, :0]
        points = self.space.decode(X)
        columns = [[formula(x) for x in points] for formula in self.formulas.values()]
        return np.array(columns).T

    def with_formulas(self, outputs: Array, formula_values: Array) -> Array:
        """Return minimised outputs whose exact columns come from :meth:`formula_values`."""
        outputs, names = np.array(outputs), list(self.formulas)
        for k in np.flatnonzero(self.is_exact):
            outputs[:, k] = self.signs[k] * formula_values[:, names.index(self.outputs[k])]
        return outputs

    @cached_property
    def without_functions(self) -> "Schema":
        """The schema for a result, which pickles and is kept without any code of the user's."""
        if self.space.domain.rules is None and not self.formulas:
            return self
        rules = self.space.domain.rules
        on_formulas = [str(limit) for limit in self.limits if limit.output in self.formulas]
        lost = (*self.lost_rules, *(rules.texts if rules else ()), *on_formulas)
        return replace(self, space=self.space.without_rules(), formulas={}, lost_rules=lost)

    def with_stated_rules(self) -> "Schema":
        """Return the schema with those of its lost rules back that are linear."""
        variables, stated = {str(v.name): v for v in self.space.variables}, []
        for text in self.lost_rules:
            with suppress(ValueError):
                parse(text, variables)
                stated.append(text)
        if not stated:
            return self
        space = Space(self.space.variables, named=self.space.named, rules=stated)
        lost = tuple(text for text in self.lost_rules if text not in stated)
        return replace(self, space=space, lost_rules=lost)

    def frame(self, codes: Array, outputs: Array, extra: Iterable[tuple[str, Any]]) -> pd.DataFrame:
        """Tabulate points, their outputs and more. A repeated name gains an underscore."""
        columns: list[tuple[Any, Any]] = []
        for i, v in enumerate(self.space.variables):
            if v.kind == "real":
                columns.append((v.name, codes[:, i]))
            else:
                kind = object if v.kind == "choice" else _WITH_BLANKS[v.kind] if v.when else None
                columns.append((v.name, pd.Series(v.values(codes[:, i]), dtype=kind)))
        columns += [*zip(self.outputs, outputs.T, strict=True), *extra]
        table: dict[Any, Any] = {}
        for name, column in columns:
            table[unused(name, table)] = column
        return pd.DataFrame(table)


def unwrapped(problem: Problem) -> Problem:
    """Return the problem inside any of pymoo's wrappers, such as ``ConstraintsAsPenalty``.

    Those take on the class and the attributes of what they wrap, which then no longer fit.
    """
    while isinstance(problem, Meta):
        problem = problem.__object__
    return problem


def own_schema(problem: Problem) -> Schema | None:
    """Return the outline that one of our problems keeps."""
    own = None if isinstance(problem, Meta) else getattr(problem, "_schema", None)
    return own if isinstance(own, Schema) else None


def read_schema(problem: Problem) -> Schema:
    """Return a problem's outline, or say why it cannot be optimized."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"Expected a pymoo Problem, got {problem!r}. "
            "Wrap a simulator function in mosimopt.problems.SimulationProblem."
        )
    if (own := own_schema(problem)) is not None:
        return own
    if problem.n_obj < 1:
        raise ValueError(f"The problem needs at least one objective, but n_obj={problem.n_obj}.")
    if problem.n_eq_constr:
        raise ValueError(
            f"Equality constraints are not supported, but the problem has {problem.n_eq_constr}. "
            "State a linear one among the rules of a SimulationProblem, or write h(x) = 0 as "
            "abs(h(x)) - tolerance <= 0."
        )
    inner = own_schema(unwrapped(problem))
    if inner is not None and np.array_equal(problem.bounds(), unwrapped(problem).bounds()):
        space = inner.space
    else:
        space = Space(read_variables(problem), named=getattr(problem, "vars", None) is not None)
    return Schema(
        space,
        {f"f{i + 1}": "min" for i in range(problem.n_obj)},
        tuple(f"g{i + 1}" for i in range(problem.n_ieq_constr)),
        deterministic=inner is not None and inner.deterministic and _adds_no_noise(problem),
    )


def _adds_no_noise(problem: Problem) -> bool:
    """Whether all the wrappers around a problem are pymoo's own."""
    if not isinstance(problem, Meta):
        return True
    is_pymoos = type(problem).__bases__[0].__module__.startswith("pymoo.")
    return is_pymoos and _adds_no_noise(problem.__object__)


def signs_of(objectives: Mapping[str, str]) -> Array:
    """Return the factors that turn objectives into minimised ones, and back."""
    return np.array([-1.0 if sense == "max" else 1.0 for sense in objectives.values()])

"""The problem that a wrapped pymoo algorithm sees."""

from typing import Any, NoReturn

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from mosimopt.core.schema import Schema
from mosimopt.core.space import DesignSpace
from mosimopt.core.types import Array
from mosimopt.core.variables import Variable


class StandIn(Problem):
    """Has a problem's shape, but no front and no way to be evaluated.

    Choices appear as option numbers, and a set of designs as one choice. With ``as_dicts``,
    points are dicts for pymoo's mixed-variable operators, and otherwise arrays.
    ``free_only`` leaves fixed variables out.
    """

    def __init__(self, schema: Schema, *, as_dicts: bool, free_only: bool) -> None:
        self._space = space = schema.space
        self._free_only = free_only or isinstance(space, DesignSpace)
        self._variables = space.axes if self._free_only else space.variables
        self._as_dicts = as_dicts
        self._low = np.array([v.low for v in self._variables], dtype=float)
        self._high = np.array([v.high for v in self._variables], dtype=float)
        self._whole = np.array([v.kind != "real" for v in self._variables])
        shape: dict[str, Any]
        if as_dicts:
            shape = {"vars": {v.name: _pymoo_variable(v) for v in self._variables}}
        else:
            shape = {"n_var": len(self._low), "xl": self._low, "xu": self._high}
            shape["vtype"] = int if self._whole.all() else float
        super().__init__(n_obj=schema.n_obj, n_ieq_constr=schema.n_constr, **shape)

    def _evaluate(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ValueError(
            "This pymoo algorithm evaluates the problem by itself, outside ask and tell, so its "
            "simulator calls cannot be counted. Use another algorithm."
        )

    def points(self, X: Array) -> Array:
        """Return pymoo's points as valid points of the search space."""
        rows = [[x[v.name] for v in self._variables] for x in X] if self._as_dicts else X
        codes = np.asarray(rows, dtype=float)
        codes = np.clip(np.where(self._whole, np.round(codes), codes), self._low, self._high)
        return codes if self._free_only else self._space.reduce(codes)


def _pymoo_variable(v: Variable) -> Any:
    if v.kind == "choice":
        return Choice(options=list(range(len(v.options))))
    if v.kind == "binary":
        return Binary()
    if v.kind == "integer":
        return Integer(bounds=(int(v.low), int(v.high)))
    return Real(bounds=(v.low, v.high))

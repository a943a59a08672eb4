"""The problem that a wrapped pymoo algorithm sees."""

from typing import Any, NoReturn

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from mosimopt.core.schema import Schema
from mosimopt.core.space import DesignSpace
from mosimopt.core.types import Array
from mosimopt.core.variable import Variable


class StandIn(Problem):
    """Has a problem's shape, but no front and no way to be evaluated.

    Each variable appears as its ``axis``, and a set of designs as one choice. With ``as_dicts``,
    points are dicts for pymoo's mixed-variable operators, and otherwise arrays.
    ``free_only`` leaves fixed variables out.
    """

    def __init__(self, schema: Schema, *, as_dicts: bool, free_only: bool) -> None:
        self._space = space = schema.space
        self._free_only = free_only or isinstance(space, DesignSpace)
        self._variables = space.axes if self._free_only else [v.axis for v in space.variables]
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
        """Return pymoo's points as points of the box."""
        rows = [[x[v.name] for v in self._variables] for x in X] if self._as_dicts else X
        codes = np.asarray(rows, dtype=float)
        codes = np.clip(np.where(self._whole, np.round(codes), codes), self._low, self._high)
        if self._free_only:
            return codes
        return codes[:, self._space.free] if len(self._space.free) else np.zeros((len(X), 1))

    def genes(self, X: Array, like: Array) -> Array:
        """Return points of the box in the form of pymoo's points ``like``."""
        codes = X
        if not self._free_only:
            codes = np.tile(self._low, (len(X), 1))
            codes[:, self._space.free] = X[:, : len(self._space.free)]
        if not self._as_dicts:
            return codes.astype(like.dtype if self._whole.all() else float)
        kinds = [
            (v.name, {"real": float, "binary": bool}.get(v.kind, int)) for v in self._variables
        ]
        rows = (zip(kinds, row, strict=True) for row in codes.tolist())
        return np.array([{name: kind(code) for (name, kind), code in row} for row in rows])


def _pymoo_variable(v: Variable) -> Any:
    if v.kind == "choice":
        return Choice(options=list(range(len(v.options))))
    if v.kind == "binary":
        return Binary()
    if v.kind == "integer":
        return Integer(bounds=(int(v.low), int(v.high)))
    return Real(bounds=(v.low, v.high))

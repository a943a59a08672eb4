"""The search space: what algorithms see of the variables, and the way back to the user's form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.types import Array
from mosimopt.core.variables import Variable


class Space:
    """A box of real, integer and choice variables.

    A point has three forms. Users see an array, or a dict for named variables. *Codes* are
    floats, one for every variable. Algorithms see only the codes of the free variables, and
    ``n_var``, ``lower``, ``upper``, ``width`` and the masks describe those. Binary variables
    count as integers. When every variable is fixed, one integer with a single level stands in.
    """

    def __init__(self, variables: Sequence[Variable], *, named: bool) -> None:
        self.variables = tuple(variables)
        self.named = named
        self._low = np.array([v.low for v in variables], dtype=float)
        self._high = np.array([v.high for v in variables], dtype=float)
        self._whole = np.array([v.kind != "real" for v in variables])
        self._free = np.flatnonzero(self._low < self._high)
        self._set_axes(
            [v for v in variables if v.low < v.high] or [Variable("fixed", "integer", 0, 0)]
        )

    def _set_axes(self, axes: Sequence[Variable]) -> None:
        self.axes = tuple(axes)
        self.n_var = len(axes)
        self.lower = np.array([v.low for v in axes], dtype=float)
        self.upper = np.array([v.high for v in axes], dtype=float)
        self.is_choice = np.array([v.kind == "choice" for v in axes])
        self.is_discrete = np.array([v.kind != "real" for v in axes])
        self.is_integer = self.is_discrete & ~self.is_choice
        self.width = self.upper - self.lower + self.is_discrete

    def to_unit(self, X: Array) -> Array:
        """Scale points to the unit cube. A discrete level maps to the middle of its cell."""
        return (X - self.lower + 0.5 * self.is_discrete) / self.width

    def from_unit(self, U: Array) -> Array:
        """Return the valid points for positions in the unit cube, clipping those outside it."""
        steps = U * self.width
        X = self.lower + np.where(self.is_discrete, np.floor(steps), steps)
        return np.clip(X, self.lower, self.upper)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw ``n`` points uniformly."""
        return self.from_unit(rng.random((n, self.n_var)))

    def expand(self, X: Array) -> Array:
        """Return the codes of all variables for an algorithm's points."""
        if len(self._free) == len(self.variables):
            return X
        codes = np.tile(self._low, (len(X), 1))
        codes[:, self._free] = X[:, : len(self._free)]
        return codes

    def reduce(self, codes: Array) -> Array:
        """Return an algorithm's points for the codes of all variables."""
        return codes[:, self._free] if len(self._free) else np.zeros((len(codes), 1))

    def decode(self, X: Array) -> Array:
        """Return a copy of an algorithm's points in the user's form."""
        codes = self.expand(X)
        if not self.named:
            dtypes: dict[str, type] = {"real": float, "integer": np.int64, "binary": bool}
            return codes.astype(dtypes[self.variables[0].kind])
        names = [v.name for v in self.variables]
        points = np.empty(len(X), dtype=object)
        points[:] = [
            dict(zip(names, row, strict=True)) for row in zip(*self.columns(codes), strict=True)
        ]
        return points

    def columns(self, codes: Array) -> list[list[Any]]:
        """Return the user's values for the codes, as one list a variable."""
        return [v.values(codes[:, i]) for i, v in enumerate(self.variables)]

    def codes(self, points: Any) -> Array:
        """Return the codes of the user's points: an array, one or more dicts, or a DataFrame."""
        if isinstance(points, pd.DataFrame):
            points = points.to_dict("records")
        elif isinstance(points, Mapping):
            points = [points]
        n = len(self.variables)
        if not hasattr(points, "__len__"):
            raise TypeError(f"Points must be an array, dicts or a DataFrame, got {points!r}.")
        if len(points) == 0:
            return np.empty((0, n))
        if isinstance(points[0], Mapping):
            rows: Any = [self._ordered(point) for point in points]
        else:
            has_choices = any(v.kind == "choice" for v in self.variables)
            rows = np.atleast_2d(np.asarray(points, dtype=object if has_choices else None))
            if rows.ndim != 2 or rows.shape[1] != n:
                raise ValueError(f"Points need {n} values each, but have shape {rows.shape}.")
            if rows.dtype.kind in "fiub":
                return rows.astype(float)
        return np.array(
            [[v.code(value) for v, value in zip(self.variables, row, strict=True)] for row in rows],
            dtype=float,
        )

    def _ordered(self, point: Mapping[Any, Any]) -> list[Any]:
        missing = [v.name for v in self.variables if v.name not in point]
        if missing:
            raise ValueError(f"A point has no value for {missing}: it has {list(point)}.")
        return [point[v.name] for v in self.variables]

    def allowed(self, codes: Array) -> Array:
        """Tell for each code whether it is within bounds, and whole where it must be."""
        within = (codes >= self._low) & (codes <= self._high)
        return within & (~self._whole | (codes == np.round(codes)))

    def encode(self, points: Any) -> Array:
        """Return the user's points as an algorithm sees them, refusing any outside the space."""
        codes = self.codes(points)
        for row, column in np.argwhere(~self.allowed(codes))[:1]:
            v = self.variables[column]
            raise ValueError(
                f"Point {row} has {v.name!r} = {codes[row, column]}, but that variable is "
                f"{v.kind} with bounds ({v.low}, {v.high})."
            )
        return self.reduce(codes)


class DesignSpace(Space):
    """A finite list of designs, which algorithms see as one choice among the distinct ones.

    ``level_of[i]`` is the option that stands for design ``i``. Duplicates share an option.
    """

    def __init__(self, base: Space, codes: Array) -> None:
        super().__init__(base.variables, named=base.named)
        self._levels: dict[bytes, int] = {}
        self.level_of = np.array(
            [self._levels.setdefault(row.tobytes(), len(self._levels)) for row in codes + 0.0]
        )
        self._designs = codes[np.unique(self.level_of, return_index=True)[1]]
        count = len(self._designs)
        self._set_axes([Variable("design", "choice", 0, count - 1, tuple(range(count)))])

    def expand(self, X: Array) -> Array:
        return self._designs[X[:, 0].astype(int)]

    def reduce(self, codes: Array) -> Array:
        levels = [self._levels.get(row.tobytes()) for row in codes + 0.0]
        if None in levels:
            raise ValueError(f"Point {levels.index(None)} is not one of the problem's designs.")
        return np.array(levels, dtype=float).reshape(-1, 1)

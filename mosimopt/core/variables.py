"""Decision variables, read from a pymoo problem and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from mosimopt.core.types import Array

Kind = Literal["real", "integer", "binary", "choice"]
_LARGEST_INTEGER = 2**52


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable. Its *code* is a float: the value, or for a choice the option's number."""

    name: Any
    kind: Kind
    low: float
    high: float
    options: tuple[Any, ...] = ()

    def values(self, codes: Array) -> list[Any]:
        """Turn codes into the Python objects that a simulator receives."""
        if self.kind == "choice":
            return [self.options[i] for i in codes.astype(int).tolist()]
        return codes.astype(
            {"real": float, "integer": np.int64, "binary": bool}[self.kind]
        ).tolist()

    def native(self, value: Any) -> Any:
        """Return a value as the Python type that belongs to this kind of variable."""
        if self.kind == "choice":
            return self.options[int(self.code(value))]
        if self.kind == "real":
            return float(value)
        return bool(value) if self.kind == "binary" else round(float(value))

    def code(self, value: Any) -> float:
        """Turn one value into its code."""
        if self.kind != "choice":
            try:
                return float(value)
            except (TypeError, ValueError):
                raise ValueError(
                    f"Variable {self.name!r} takes numbers, but got {value!r}."
                ) from None
        for number, option in enumerate(self.options):
            if option is value:
                return number
        for number, option in enumerate(self.options):
            if _equal(option, value):
                return number
        raise ValueError(
            f"Variable {self.name!r} has no option {value!r}. Its options are {self.options!r}."
        )


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return (a == b) is True or (a == b) is np.True_


def read_variables(problem: Problem) -> tuple[Variable, ...]:
    """Return a problem's variables, or say what is wrong with them."""
    named = getattr(problem, "vars", None)
    if named is not None:
        return read_named(named)
    if problem.n_var < 1:
        raise ValueError(f"The problem needs at least one variable, but n_var={problem.n_var}.")
    kind = _array_kind(problem.vtype)
    lows = _side(problem.xl, "xl", problem.n_var, 0 if kind == "binary" else None)
    highs = _side(problem.xu, "xu", problem.n_var, 1 if kind == "binary" else None)
    return tuple(
        _bounded(f"x{i}", kind, low, high)
        for i, (low, high) in enumerate(zip(lows, highs, strict=True), start=1)
    )


def read_named(named: Any) -> tuple[Variable, ...]:
    """Return the variables of a dict of pymoo variables."""
    if not isinstance(named, Mapping) or not named:
        raise ValueError(f"The variables must be a dict with at least one entry, got {named!r}.")
    return tuple(_named(name, variable) for name, variable in named.items())


def _array_kind(vtype: Any) -> Kind:
    kinds: dict[str, Kind] = {"f": "real", "i": "integer", "u": "integer", "b": "binary"}
    try:
        return kinds[np.dtype(vtype).kind]
    except (KeyError, TypeError):
        raise ValueError(
            f"vtype must be float, int or bool, got {vtype!r}. For mixed variables, use vars=."
        ) from None


def _side(bounds: Any, name: str, n_var: int, default: float | None) -> Array:
    if bounds is None:
        if default is None:
            raise ValueError(
                f"The problem has no bounds: {name} is missing. Give finite xl and xu."
            )
        bounds = default
    if np.ndim(bounds) and np.shape(bounds) != (n_var,):
        raise ValueError(f"The bounds {name} have shape {np.shape(bounds)}, but n_var={n_var}.")
    return np.broadcast_to(bounds, n_var)


def _named(name: Any, variable: Any) -> Variable:
    if isinstance(variable, Choice):
        if variable.options is None or isinstance(variable.options, str | set | frozenset):
            raise ValueError(
                f"Variable {name!r} needs a list of options, as in Choice(options=['a', 'b']), "
                f"but got options={variable.options!r}."
            )
        options = tuple(variable.options)
        if not options:
            raise ValueError(f"Variable {name!r} is a Choice with no options.")
        return Variable(name, "choice", 0, len(options) - 1, options)
    if isinstance(variable, Binary):
        return Variable(name, "binary", 0, 1)
    if isinstance(variable, Integer | Real):
        kind: Kind = "integer" if isinstance(variable, Integer) else "real"
        if np.shape(variable.bounds) != (2,):
            raise ValueError(
                f"Variable {name!r} has bounds={variable.bounds!r}. Name the pair, as in "
                f"{type(variable).__name__}(bounds=(low, high))."
            )
        return _bounded(name, kind, variable.lb, variable.ub)
    raise TypeError(
        f"Variable {name!r} must be a Real, Integer, Binary or Choice from pymoo.core.variable, "
        f"got {variable!r}."
    )


def _bounded(name: Any, kind: Kind, low: Any, high: Any) -> Variable:
    if low is None or high is None:
        raise ValueError(f"Variable {name!r} has missing bounds. Give bounds=(low, high).")
    low, high = float(low), float(high)
    if not math.isfinite(high - low):
        raise ValueError(f"Variable {name!r} needs finite bounds, but has ({low}, {high}).")
    if low > high:
        raise ValueError(f"Variable {name!r} has inverted bounds: {low} is above {high}.")
    if kind == "real":
        return Variable(name, kind, low, high)
    if math.ceil(low) > math.floor(high):
        raise ValueError(f"Variable {name!r} has no integer within its bounds ({low}, {high}).")
    if max(-low, high) > _LARGEST_INTEGER:
        raise ValueError(f"Variable {name!r} has bounds ({low}, {high}) past the limit of 2**52.")
    return Variable(name, kind, math.ceil(low), math.floor(high))

"""One decision variable: its values, and the axis on which it is searched."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

import joblib
import numpy as np
from sklearn.base import clone

from mosimopt.core.names import label
from mosimopt.core.types import Array

Kind = Literal["real", "integer", "binary", "choice"]
DTYPES: dict[str, type] = {"real": float, "integer": np.int64, "binary": bool}
#: A value this close to a step, as a share of the step, is that step with rounding dust.
STEP_TOLERANCE = 1e-6
#: Values on a log scale have this many digits, so that a typed one survives the logarithm.
_LOG_DIGITS = 12
#: NumPy rounds exactly up to this many decimals.
_MOST_DECIMALS = 22


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable. Its *code* is a float: the value, or for a choice the option's number.

    ``when`` pairs the names of other variables with the codes at which this one is active.
    """

    name: Any
    kind: Kind
    low: float
    high: float
    options: tuple[Any, ...] = ()
    log: bool = False
    step: float | None = None
    ordered: bool = False
    when: tuple[tuple[Any, tuple[float, ...]], ...] = ()

    @property
    def is_discrete(self) -> bool:
        return self.kind != "real" or self.step is not None

    @cached_property
    def axis(self) -> "Variable":
        """The plain variable that algorithms search in this one's place.

        It is the logarithm, or the number of the step, or that of the ordered option. On a log
        scale, an integer stands for the stretch that rounds to it.
        """
        if self.log:
            half = 0.5 * (self.is_discrete and self.low < self.high)
            return Variable(
                self.name, "real", math.log(self.low - half), math.log(self.high + half)
            )
        if self.step is not None:
            return Variable(self.name, "integer", 0, round((self.high - self.low) / self.step))
        if self.ordered:
            return Variable(self.name, "integer", self.low, self.high)
        return Variable(self.name, self.kind, self.low, self.high, self.options)

    def to_axis(self, codes: Array) -> Array:
        """Return the places of codes on :attr:`axis`."""
        if self.log:
            return np.clip(np.log(codes), self.axis.low, self.axis.high)
        return codes if self.step is None else np.round((codes - self.low) / self.step)

    def from_axis(self, places: Array) -> Array:
        """Return the codes at places on :attr:`axis`, without rounding dust."""
        if self.step is not None:
            codes = self.low + places * self.step
            if self._decimals > _MOST_DECIMALS:
                return _significant(codes)
            return np.minimum(codes.round(self._decimals), self.high) + 0.0
        if not self.log:
            return places
        codes = np.exp(places).round() if self.is_discrete else _significant(np.exp(places))
        codes[places <= self.axis.low], codes[places >= self.axis.high] = self.low, self.high
        return np.minimum(np.maximum(codes, self.low), self.high)

    @cached_property
    def _decimals(self) -> int:
        return max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (self.low, self.step))

    def allows(self, codes: Array) -> Array:
        """Tell for each code whether it is within the bounds, and on a step if there are steps."""
        if self.step is None:
            within = (codes >= self.low) & (codes <= self.high)
            return within & (codes == np.round(codes)) if self.is_discrete else within
        steps = (codes - self.low) / self.step
        nearest = np.clip(np.round(steps), 0, self.axis.high)
        return np.abs(steps - nearest) <= STEP_TOLERANCE

    def snapped(self, codes: Array) -> Array:
        """Return the codes, with those that are on a step but for rounding put exactly on it."""
        if self.step is None:
            return codes
        return np.where(self.allows(codes), self.from_axis(self.to_axis(codes)), codes)

    def values(self, codes: Array) -> list[Any]:
        """Turn codes into the Python objects that a simulator receives. NaN becomes ``None``."""
        if self.when and (blank := np.isnan(codes)).any():
            values = self.values(np.where(blank, self.low, codes))
            return [None if gone else x for x, gone in zip(values, blank.tolist(), strict=True)]
        if self.kind == "choice":
            return [self.options[i] for i in codes.astype(int).tolist()]
        return codes.astype(DTYPES[self.kind]).tolist()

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
        if isinstance(value, str):  # a journal keeps only the name of an option that is an object
            names = ["" if isinstance(x, str) else label(x) for x in self.options]
            if value and names.count(value) == 1:
                return names.index(value)
        copies = [i for i, option in enumerate(self.options) if _is_copy(option, value)]
        if len(copies) == 1:
            return copies[0]
        raise ValueError(
            f"Variable {self.name!r} has no option {value!r}. Its options are {self.options!r}."
        )

    def __str__(self) -> str:
        steps = "" if self.step is None else f" in steps of {self.step:g}"
        return f"{self.kind} with bounds ({self.low}, {self.high}){steps}"


def _significant(values: Array) -> Array:
    return np.array([float(f"{value:.{_LOG_DIGITS}g}") for value in values.tolist()])


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return (a == b) is True or (a == b) is np.True_


def _is_copy(option: Any, value: Any) -> bool:
    """Whether a value is what ``clone``, ``deepcopy`` or a pickle makes of an option."""
    if type(option) is not type(value) or isinstance(value, str | int | float):
        return False
    try:
        return joblib.hash(clone(option, safe=False)) == joblib.hash(clone(value, safe=False))
    except Exception:  # what cannot be copied has no copy
        return False

"""Replications with their values kept by name, from which measures are worked out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mosimopt.core.types import Array

Values = Mapping[str, Array]
#: Sums of weights that differ by less than this are equal but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Draws:
    """Calls of a simulator. Each array has an entry for each call.

    Attributes
    ----------
    values : dict
        Each output in the user's signs, NaN where a call gave none.
    scenario : ndarray
        The number of the call's scenario, or 0 if the problem has none.
    given_weights : ndarray or None
        How much each call counts, if not all count alike.
    is_whole : bool
        Whether these are all the outcomes that there are, and not a sample of them.
    """

    values: Values
    scenario: Array
    given_weights: Array | None = None
    is_whole: bool = False

    @classmethod
    def of(cls, names: Iterable[str], outputs: Array, scenario: Array | None = None) -> "Draws":
        """Return the calls of a matrix that has a column for each name."""
        scenario = np.zeros(len(outputs), dtype=int) if scenario is None else scenario
        return cls(dict(zip(names, outputs.T, strict=True)), scenario)

    def __len__(self) -> int:
        return len(self.scenario)

    def __getitem__(self, rows: Any) -> "Draws":
        weights = None if self.given_weights is None else self.given_weights[rows]
        values = {name: column[rows] for name, column in self.values.items()}
        return Draws(values, self.scenario[rows], weights, self.is_whole)

    def __add__(self, other: "Draws") -> "Draws":
        values = {name: np.r_[own, other.values[name]] for name, own in self.values.items()}
        return Draws(values, np.r_[self.scenario, other.scenario])

    @cached_property
    def weights(self) -> Array:
        """They add up to 1."""
        weights = np.ones(len(self)) if self.given_weights is None else self.given_weights
        return weights / (weights.sum() or np.nan)

    def having(self, names: Iterable[str]) -> "Draws":
        """Return only these outputs, of the calls that gave them all."""
        values = {name: self.values[name] for name in names}
        return replace(self, values=values)[np.isfinite(list(values.values())).all(axis=0)]

    def mean(self, values: Array) -> float:
        """Return the weighted mean of a value for each call. A constant keeps every digit."""
        return float(values[0] + self.weights @ (values - values[0]))

    def distribution(self, name: str) -> tuple[Array, Array]:
        """Return the distinct values of an output, and the weight at or below each."""
        counts = self.weights > 0
        distinct, place = np.unique(self.values[name][counts], return_inverse=True)
        return distinct, np.minimum(np.bincount(place, self.weights[counts]).cumsum(), 1)

    def quantiles(self, name: str, levels: Any) -> Array:
        """Return for each level the least value that has this much weight at or below it."""
        distinct, below = self.distribution(name)
        return distinct[np.searchsorted(below[:-1], np.asarray(levels) - _ROUNDING)]

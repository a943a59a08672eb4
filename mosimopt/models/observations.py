"""What has been observed, pooled by point, in standard units."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.estimates import point_keys

_QUANTUM = 2.0**-30
#: A value of this many standard units is a penalty.
_PENALTY = 1000.0
#: An output's unit follows from this quantile of its first values, which penalties leave alone.
_UNIT_QUANTILE = 0.25
#: The weight of a point that has no values.
_NO_WEIGHT = 1e-9


def quantise(values: Array) -> Array:
    """Round far below any meaningful precision, but above the rounding error of a change of units.

    A search is chaotic, so without this it would take another path in other units.
    """
    return np.round(values / _QUANTUM) * _QUANTUM


@dataclass(frozen=True, eq=False)
class Moments:
    """Each point's total weight, weighted mean and sum of squares, one column an output."""

    weight: Array
    mean: Array
    squares: Array


class Observations:
    """Replications in the unit cube, with each output shifted and scaled by its first values.

    Attributes
    ----------
    is_exact : ndarray
        Marks the outputs that are known functions of the point, and need no model.
    U, n, dof, failures, is_infeasible, latest : ndarray
        One row a distinct point: its position, successful replications, degrees of freedom, calls
        without values, whether it was declared infeasible, and its last values in the user's units.
    point, values, counts, stream : ndarray
        One row a successful observation: its point, its values, how many replications it stands
        for, and its common random stream (-1 for none).
    """

    def __init__(self, n_var: int, n_outputs: int, is_exact: Array | bool = False) -> None:
        self.is_exact = np.broadcast_to(is_exact, n_outputs)
        self.origin, self.unit = np.zeros(n_outputs), np.zeros(n_outputs)
        self._index: dict[bytes, int] = {}
        self.U, self.latest = np.empty((0, n_var)), np.empty((0, n_outputs))
        self.n, self.dof, self.failures = np.empty((3, 0), dtype=int)
        self.is_infeasible = np.empty(0, dtype=bool)
        self.point, self.counts, self.stream = np.empty((3, 0), dtype=int)
        self.values = np.empty((0, n_outputs))

    @property
    def n_calls(self) -> int:
        """The simulator calls on record, those of a warm start included."""
        return int(self.n.sum() + self.failures.sum())

    @property
    def is_penalised(self) -> Array:
        """Mark the points with a penalty: a value so bad that it says nothing of its neighbours.

        If such values come and go at any one point, they are noise and count in full. No point at
        all has a penalty then.
        """
        huge = ((self.values >= _PENALTY) & ~self.is_exact).any(axis=1)
        marked = np.bincount(self.point, huge, len(self.U)) > 0
        return marked & (marked[self.point] == huge).all() & (not huge.all())

    @property
    def is_ruled_out(self) -> Array:
        """Mark the points that were declared infeasible or have a penalty."""
        return self.is_infeasible | self.is_penalised

    @property
    def has_failures(self) -> bool:
        """Whether any call has failed, been declared infeasible, or met a penalty."""
        return bool(self.failures.any() or self.is_penalised.any())

    def find(self, U: Array) -> Array:
        """Return the row of each point, or -1 for a new one."""
        return np.array([self._index.get(key, -1) for key in point_keys(U)], dtype=int)

    def add(
        self, U: Array, values: Array, counts: Array | int = 1, stream: Array | int = -1
    ) -> None:
        """Record one observation a row. NaN marks a call without values."""
        rows = self._intern(U)
        good = np.isfinite(values).all(axis=1)
        np.add.at(self.failures, rows[~good], 1)
        if good.any():
            self._set_units(values[good])
            self.latest[rows[good]] = values[good]
            self.point = np.r_[self.point, rows[good]]
            self.counts = np.r_[self.counts, np.broadcast_to(counts, len(U))[good]]
            self.stream = np.r_[self.stream, np.broadcast_to(stream, len(U))[good]]
            self.values = np.vstack([self.values, self.standardise(values[good])])
        self.n = np.bincount(self.point, self.counts, len(self.U)).astype(int)
        self.dof = np.maximum(np.bincount(self.point, minlength=len(self.U)) - 1, 0)

    def mark_infeasible(self, U: Array) -> None:
        """Mark observed points as declared infeasible."""
        self.is_infeasible[self.find(U)] = True

    def standardise(self, values: Array, columns: Array | slice = slice(None)) -> Array:
        """Return values of some outputs, or of all, in standard units."""
        unit = np.where(self.unit > 0, self.unit, 1.0)
        return quantise((values - self.origin[columns]) / unit[columns])

    def pool(self, values: Array, weights: Array | float = 1.0) -> Moments:
        """Return the moments by point of one row of values for each observation."""
        weights = np.broadcast_to(weights * self.counts[:, None], values.shape)
        anchor = np.zeros((len(self.U), values.shape[1]))
        anchor[self.point] = values  # measured from a value of its own, a constant stays exact
        offsets = values - anchor[self.point]
        weight = np.maximum(self._total(weights), _NO_WEIGHT)
        shift = self._total(weights * offsets) / weight
        squares = self._total(weights * (offsets - shift[self.point]) ** 2)
        return Moments(weight, anchor + shift, squares)

    def _total(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self.point, v, len(self.U)) for v in values.T])

    def _intern(self, U: Array) -> Array:
        index = self._index
        rows = np.array([index.setdefault(key, len(index)) for key in point_keys(U)], dtype=int)
        for name in ("U", "latest", "failures", "is_infeasible"):
            old = getattr(self, name)
            new = np.zeros((len(index) - len(old), *old.shape[1:]), dtype=old.dtype)
            setattr(self, name, np.concatenate([old, new]))
        self.U[rows] = U
        return rows

    def _set_units(self, values: Array) -> None:
        """Fix an output's unit when it first varies."""
        if not len(self.values):
            self.origin = values.min(axis=0)
        for k in np.flatnonzero(self.unit == 0):
            distance = np.abs(values[:, k] - self.origin[k])
            if distance.any():
                # An irrational factor keeps whole-number outputs off the rounding boundaries.
                self.unit[k] = np.pi * np.quantile(
                    np.unique(distance[distance > 0]), _UNIT_QUANTILE, method="lower"
                )

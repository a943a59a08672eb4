"""What has been observed, pooled by point, in standard units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.estimates import point_keys
from mosimopt.models.units import origin_and_unit, quantise
from mosimopt.statistics.description import failure_values, huge_values

#: Units are final once they rest on so many distinct values. Until then they are replaced if they
#: prove too coarse by this factor, as when the first values were all penalties.
_N_FOR_UNITS, _TOO_COARSE = 20, 1e3
#: The weight of a point that has no values.
_NO_WEIGHT = 1e-9
#: The degrees of freedom that it takes to tell the noise from replications alone.
_LEAST_DOF = 5
#: Without them, the noise is at first taken for this share of the values' deviation.
_FIRST_MISS = 0.3


@dataclass(frozen=True, eq=False)
class Moments:
    """Each point's total weight, weighted mean and sum of squares, one column an output."""

    weight: Array
    mean: Array
    squares: Array


class Log(NamedTuple):
    """Calls as they came, in the user's units."""

    point: Array
    values: Array
    counts: Array
    stream: Array

    def take(self, rows: Array) -> "Log":
        return Log(*(column[rows] for column in self))


class Observations:
    """Replications in the unit cube, with each output shifted and scaled by its first values.

    ``declared`` has a row of lower and a row of upper bounds, within which every value is real.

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
    thresholds : list of list of float
        For each output, the values at which the caller has a limit.
    coded : Log
        The calls that count as failed because they returned a code such as 1e12.
    n_revisions : int
        How often earlier values have changed their units or turned out to be codes. A model of
        them is then void.
    """

    def __init__(
        self,
        n_var: int,
        n_outputs: int,
        is_exact: Array | bool = False,
        declared: Array | None = None,
    ) -> None:
        self._declared = np.full((2, n_outputs), np.inf) if declared is None else declared
        self.is_exact = np.broadcast_to(is_exact, n_outputs)
        self.origin, self.unit = np.zeros(n_outputs), np.zeros(n_outputs)
        self._has_final_unit = np.zeros(n_outputs, dtype=bool)
        self._index: dict[bytes, int] = {}
        self.U, self.latest = np.empty((0, n_var)), np.empty((0, n_outputs))
        self.n, self.dof, self.failures = np.empty((3, 0), dtype=int)
        self.is_infeasible = np.empty(0, dtype=bool)
        self.point, self.counts, self.stream = np.empty((3, 0), dtype=int)
        self.values = np.empty((0, n_outputs))
        self._log = self.coded = Log(self.point, self.values, self.counts, self.stream)
        self._is_coded = np.empty(0, dtype=bool)
        self._codes: list[list[float]] = [[] for _ in range(n_outputs)]
        self.thresholds: list[list[float]] = [[] for _ in range(n_outputs)]
        self.n_revisions = 0
        self._lent: Array | float = 0.0

    @property
    def n_calls(self) -> int:
        """The simulator calls on record, those of a warm start included."""
        return int(self.n.sum() + self.failures.sum())

    @property
    def n_streams(self) -> int:
        """The number of independent replications with values. Those on one stream count once."""
        is_shared = self.stream >= 0
        return int(self.counts[~is_shared].sum()) + len(np.unique(self.stream[is_shared]))

    @property
    def has_failures(self) -> bool:
        """Whether any call has given no values."""
        return bool(self.failures.any())

    @property
    def raw_values(self) -> Array:
        """The rows of ``values`` in the user's units."""
        return self._log.values[self.gave_values(len(self._is_coded))]

    @property
    def extremes(self) -> tuple[Array, Array]:
        """Each output's least and greatest value, in the user's units."""
        values = self.raw_values
        return values.min(axis=0), values.max(axis=0)

    def find(self, U: Array) -> Array:
        """Return the row of each point, or -1 for a new one."""
        return np.array([self._index.get(key, -1) for key in point_keys(U)], dtype=int)

    def n_at(self, rows: Array) -> Array:
        """Return the calls with values at rows that :meth:`find` gave."""
        return np.where(rows >= 0, self.n[rows], 0)

    def add(
        self, U: Array, values: Array, counts: Array | int = 1, stream: Array | int = -1
    ) -> None:
        """Record one observation a row. NaN marks a call without values."""
        n_old = len(self._is_coded)
        new = (
            self._intern(U),
            values,
            np.broadcast_to(counts, len(U)),
            np.broadcast_to(stream, len(U)),
        )
        self._log = log = Log(*map(np.concatenate, zip(self._log, new, strict=True)))
        is_finite, is_coded = (
            np.isfinite(log.values).all(axis=1),
            np.zeros(len(log.point), dtype=bool),
        )
        for k in np.flatnonzero(~self.is_exact):
            is_new = is_finite & ~np.isin(log.values[:, k], self._codes[k])
            found = failure_values(log.values[is_new, k], log.point[is_new], self._declared[:, k])
            self._codes[k] += found.tolist()
            is_coded |= is_finite & np.isin(log.values[:, k], self._codes[k])
        simulated = log.values[is_finite][:, ~self.is_exact], self._declared[:, ~self.is_exact]
        is_coded[is_finite] |= _in_penalty_region(log.point[is_finite], *simulated)
        self.n_revisions += bool((is_coded[:n_old] != self._is_coded).any())
        self._is_coded, self.coded, good = is_coded, log.take(is_coded), is_finite & ~is_coded
        self.point, values, self.counts, self.stream = log.take(good)
        if len(values):
            self._set_units(values)
        self.values, self.latest[self.point] = self.standardise(values), values
        self.failures = np.bincount(log.point[~good], minlength=len(self.U))
        self.n = np.bincount(self.point, self.counts, len(self.U)).astype(int)
        self.dof = np.maximum(np.bincount(self.point, minlength=len(self.U)) - 1, 0)

    def gave_values(self, n_last: int) -> Array:
        """Mark those of the last calls that gave values."""
        return (np.isfinite(self._log.values).all(axis=1) & ~self._is_coded)[
            len(self._is_coded) - n_last :
        ]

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
        return Moments(weight, anchor + shift, squares + self._lent)

    @property
    def lacks_replications(self) -> bool:
        """Whether too few designs were simulated twice to tell the noise."""
        return bool(self.dof.sum() < min(_LEAST_DOF, np.count_nonzero(self.n) / 2))

    def lend_scatter(self, held_out: Array | None) -> None:
        """Let each point's miss of a prediction stand for one more replication's scatter.

        ``None`` is for the time before any model. No observations may be added afterwards.
        """
        self._lent, has_values = 0.0, self.n > 0
        moments = self.pool(self.values)
        if held_out is None:
            held_out = moments.mean + _FIRST_MISS * moments.mean[has_values].std(axis=0)
        self._lent = (moments.mean - held_out) ** 2 * self.n[:, None]
        self.dof = np.bincount(self.point, minlength=len(self.U))

    def _total(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self.point, v, len(self.U)) for v in values.T])

    def _intern(self, U: Array) -> Array:
        index = self._index
        rows = np.array([index.setdefault(key, len(index)) for key in point_keys(U)], dtype=int)
        for name in ("U", "latest", "is_infeasible"):
            old = getattr(self, name)
            new = np.zeros((len(index) - len(old), *old.shape[1:]), dtype=old.dtype)
            setattr(self, name, np.concatenate([old, new]))
        self.U[rows] = U
        return rows

    def _set_units(self, values: Array) -> None:
        """Give an output its origin and unit when it first varies."""
        for k in np.flatnonzero(~self._has_final_unit):
            origin, unit = origin_and_unit(values[:, k])
            if not self.unit[k] or unit * _TOO_COARSE < self.unit[k]:
                self.n_revisions += bool(self.unit[k] or origin != self.origin[k])
                self.origin[k], self.unit[k] = origin, unit
            self._has_final_unit[k] = len(np.unique(values[:, k])) >= _N_FOR_UNITS


def _in_penalty_region(point: Array, values: Array, declared: Array) -> Array:
    """Mark the calls that are hugely bad in every output, if that belongs to their designs.

    Some design must have repeated it, and none may also have given ordinary values. Otherwise it
    could be a rare loss.
    """
    is_huge = np.asarray((values > 0).all(axis=1) & bool(values.shape[1]))
    for column, bounds in zip(values.T, declared.T, strict=True):
        if is_huge.any():
            is_huge &= np.isin(column, huge_values(column, point, bounds))
    is_repeated = len(np.unique(point[is_huge])) < is_huge.sum()
    return is_huge & (is_repeated and not np.isin(point[is_huge], point[~is_huge]).any())

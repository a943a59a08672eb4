"""The replications of some designs, with all their values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mosimopt.core.numbers import capped
from mosimopt.core.types import Array

#: The usual variance is a mean of those that are known, each cut to this quantile of them. It
#: counts as so many degrees of freedom.
_USUAL_NOISE_CAP, _USUAL_DOF = 0.9, 2


class Moments(NamedTuple):
    """A row a design and a column an output. The skewness is 0 where it is unknown."""

    n: Array
    mean: Array
    se: Array
    skewness: Array
    least: Array
    greatest: Array


class Sample:
    """Row ``j`` of ``values`` is a call at the design ``designs[j]``, NaN where it gave none."""

    def __init__(self, n_designs: int, designs: Array, values: Array) -> None:
        self.n_designs, self.designs = n_designs, np.asarray(designs, dtype=np.int64)
        self.values = np.where(np.isfinite(values), capped(values), np.nan)

    @classmethod
    def empty(cls, n_designs: int, n_outputs: int) -> "Sample":
        return cls(n_designs, np.empty(0), np.empty((0, n_outputs)))

    def __add__(self, other: "Sample") -> "Sample":
        designs, values = np.r_[self.designs, other.designs], np.r_[self.values, other.values]
        return Sample(max(self.n_designs, other.n_designs), designs, values)

    def _sums(self, values: Array) -> Array:
        """Add up values by design. NaN counts as 0."""
        width = values.shape[1]
        cells = (self.designs[:, None] * width + np.arange(width)).ravel()
        weights = np.where(np.isnan(values), 0.0, values).ravel()
        return np.bincount(cells, weights, self.n_designs * width).reshape(-1, width)

    @cached_property
    def moments(self) -> Moments:
        shape = (self.n_designs, self.values.shape[1])
        least, greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        for k, column in enumerate(self.values.T):
            np.fmin.at(least[:, k], self.designs, column)
            np.fmax.at(greatest[:, k], self.designs, column)
        n = self._sums(1.0 * ~np.isnan(self.values)).astype(np.int64)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Measured from one of the values, a constant stays exact.
            mean = least + self._sums(self.values - least[self.designs]) / n
            residuals = self.values - mean[self.designs]
            deviation = np.sqrt(self._sums(residuals * residuals) / n)
            scores = residuals / deviation[self.designs]
            skewness = np.nan_to_num(self._sums(scores * scores * scores) / n)
            return Moments(n, mean, deviation / np.sqrt(n - 1.0), skewness, least, greatest)

    def noise(self) -> Array:
        """Return the deviation of one replication: a design's own, leaning on the usual if few.

        It is NaN throughout a column in which no design has two values.
        """
        n = self.moments.n
        variance, dof = self.moments.se**2 * n, np.maximum(n - 1, 0)
        for own, own_dof in zip(variance.T, dof.T, strict=True):
            if (known := own[own_dof > 0]).size:
                usual = np.minimum(known, np.quantile(known, _USUAL_NOISE_CAP)).mean()
                own[:] = (own_dof * np.nan_to_num(own) + _USUAL_DOF * usual) / (
                    own_dof + _USUAL_DOF
                )
        return np.sqrt(variance)

    def correlation_roots(self) -> Array:
        """Return for each design a matrix ``A`` such that ``A @ A.T`` correlates its outputs."""
        n, mean, se = self.moments[:3]
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = (self.values - mean[self.designs]) / (se * np.sqrt(n * (n - 1)))[self.designs]
        correlation = np.stack([self._sums(scores * z[:, None]) for z in scores.T], axis=1)
        correlation[:, np.eye(n.shape[1], dtype=bool)] = 1.0
        sizes, directions = np.linalg.eigh(correlation)
        return directions * np.sqrt(np.maximum(sizes, 0))[:, None]

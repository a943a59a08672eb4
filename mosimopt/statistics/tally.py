"""Running summaries of replications."""

import numpy as np

from mosimopt.core.numbers import capped
from mosimopt.core.types import Array

#: The usual variance is a mean of those that are known, each cut to this quantile of them. It
#: counts as so many degrees of freedom.
_USUAL_NOISE_CAP, _USUAL_DOF = 0.9, 2


class Tally:
    """Counts, extremes and the first three moments, a row a design and a column an output.

    ``products`` also keeps what :meth:`correlation_roots` needs, which grows with the columns
    squared.
    """

    def __init__(self, n_rows: int, n_columns: int, *, products: bool = False) -> None:
        shape = (n_rows, n_columns)
        self.n, self.n_low, self.n_high = np.zeros((3, *shape), dtype=np.int64)
        self.low, self.high = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._origin = np.zeros(shape)  # one of the values, so that a constant stays exact
        self._sums = np.zeros((*shape, 3))
        self._products = np.zeros((*shape, n_columns)) if products else None

    def add(self, rows: Array, values: Array) -> "Tally":
        """Count row ``j`` of ``values`` for the design ``rows[j]``, as far as it is finite."""
        is_given = np.isfinite(values)
        values = np.where(is_given, capped(values), np.nan)
        low, high = self.low.copy(), self.high.copy()
        np.fmin.at(self.low, rows, values)
        np.fmax.at(self.high, rows, values)
        self.n_low[self.low < low] = self.n_high[self.high > high] = 0
        np.add.at(self.n_low, rows, values == self.low[rows])
        np.add.at(self.n_high, rows, values == self.high[rows])
        np.copyto(self._origin, self.low, where=(self.n == 0) & (self.low < np.inf))
        np.add.at(self.n, rows, is_given)
        offsets = np.where(is_given, values - self._origin[rows], 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            np.add.at(self._sums, rows, offsets[..., None] ** np.arange(1, 4))
            if self._products is not None:
                np.add.at(self._products, rows, offsets[:, :, None] * offsets[:, None])
        return self

    def moments(self) -> tuple[Array, Array, Array]:
        """Return the means, their standard errors and the skewness, which is 0 where unknown."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            first, second, third = np.moveaxis(self._sums / self.n[..., None], 2, 0)
            variance = np.maximum(second - first**2, 0)
            skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
            se = np.sqrt(variance / (self.n - 1))
        return self._origin + first, se, np.where(np.isfinite(skewness), skewness, 0.0)

    def noise(self) -> Array:
        """Return the deviation of one replication: a row's own, leaning on the usual one if few.

        It is NaN throughout a column in which no row has two values.
        """
        variance, dof = self.moments()[1] ** 2 * self.n, np.maximum(self.n - 1, 0)
        for own, own_dof in zip(variance.T, dof.T, strict=True):
            if (known := own[own_dof > 0]).size:
                usual = np.minimum(known, np.quantile(known, _USUAL_NOISE_CAP)).mean()
                own[:] = (own_dof * np.nan_to_num(own) + _USUAL_DOF * usual) / (
                    own_dof + _USUAL_DOF
                )
        return np.sqrt(variance)

    def correlation_roots(self) -> Array:
        """Return for each row a matrix ``A`` such that ``A @ A.T`` is its outputs' correlation."""
        assert self._products is not None
        sums, n = self._sums[..., 0], np.maximum(self.n[:, :1, None], 1)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            covariance = self._products - sums[:, :, None] * sums[:, None] / n
            sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
            correlation = covariance / sd[:, :, None] / sd[:, None]
        correlation = np.where(np.isfinite(correlation), correlation, 0.0)
        correlation[:, np.eye(sd.shape[1], dtype=bool)] = 1.0
        sizes, directions = np.linalg.eigh(correlation)
        return directions * np.sqrt(np.maximum(sizes, 0))[:, None]

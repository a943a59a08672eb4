"""How the variance of one replication changes with the output's value and the place."""

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.link import Link
from mosimopt.models.support import UNBOUNDED, Support

_KNOT_QUANTILES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)
_N_STEPS = 8
#: The penalty on a change of the log variance from one knot to the next.
_ROUGHNESS_PENALTY = 1.5
#: The share of a steady rise or fall that the penalty overlooks. Noise often grows with the value.
_FREE_SLOPE = 0.8
#: Ridge penalties: almost none on the knots, and on a slope this much for each coordinate.
_KNOT_RIDGE, _SLOPE_RIDGE = 1e-3, 0.5
#: Beyond this many usual distances from the median value, the variance may follow a power of the
#: value. The ridge penalty on half that power lets noise in proportion to the value through.
_TAIL_START, _TAIL_RIDGE = 5.0, 2.0
#: Under normal noise, a sample variance's relative variance is this over its degrees of freedom.
_NORMAL_DISPERSION = 2.0
#: The degrees of freedom of a variance that follows from the mean.
_KNOWN_DOF = 1e4


class VarianceFunction:
    """A log-linear fit to the sample variances of replicated points (Davidian and Carroll 1987).

    The log variance is piecewise linear in the output's value, with a power law in the tails and a
    mild slope in each variable. It vanishes at the ends of the ``support``. A two-valued output
    needs no fit, and nor does a bounded one that has yet to differ between replications.

    Parameters
    ----------
    embedded, value : ndarray
        The points' embedding, and an estimate of the output at each.
    squares, dof : ndarray
        Each point's sum of squares about its own mean, and its degrees of freedom.

    Attributes
    ----------
    pooled : float
        The pooled variance. It is 0 for an output without noise.
    is_noisy : bool
    dof : float
        How many normal observations would give that variance as precisely.
    overdispersion : float
        How much more the sample variances scatter than under normal noise. Heavy tails raise it.
    """

    def __init__(
        self,
        embedded: Array,
        value: Array,
        squares: Array,
        dof: Array,
        support: Support = UNBOUNDED,
    ) -> None:
        rows = dof > 0
        embedded, value, squares, dof = embedded[rows], value[rows], squares[rows], dof[rows]
        self._range = support.bounding(Link())
        self.pooled = float(squares.sum() / max(dof.sum(), 1))
        self.is_noisy = self.pooled > 0 or self._range.is_bounded
        self._is_fitted = self.pooled > 0 and not support.is_two_valued
        self._level, self.overdispersion = 0.0, 1.0
        if self._is_fitted:
            self._fit(embedded, value, squares / dof / self._range.room(value), dof)
        self.dof = float(dof.sum()) / self.overdispersion
        if self._range.is_bounded:  # its mean tells its variance better than its scatter does
            self.dof, self.overdispersion = _KNOWN_DOF, 1.0

    def __call__(self, embedded: Array, value: Array) -> Array:
        """Return the variance of one replication at each point."""
        variance = np.full(len(value), self._level)
        if self._is_fitted:
            on_knots, on_slopes, on_tail = np.split(self._weights, [len(self._knots), -1])
            exponent = np.interp(value, self._knots, on_knots) + on_tail * self._tail(value)
            variance *= np.exp(exponent + (embedded - self._centre) @ on_slopes)
        # Misses of an end are too rare to fit their variance alone, but their size bounds it.
        return np.maximum(variance, self._range.softness**2) * self._range.room(value)

    def _fit(self, embedded: Array, value: Array, variance: Array, dof: Array) -> None:
        self._centre = embedded.mean(axis=0)
        self._knots = np.unique(np.quantile(value, _KNOT_QUANTILES))
        self._median = np.median(value)
        usual = np.median(np.abs(value - self._median)) + np.sqrt(np.median(variance[variance > 0]))
        self._tail_start = _TAIL_START * usual + TINY
        hats = [np.interp(value, self._knots, peak) for peak in np.eye(len(self._knots))]
        tail = self._tail(value)
        basis = np.column_stack([*hats, embedded - self._centre, tail])
        # Newton's steps are short, so they start from a rough fit of the tails.
        logs, seen = np.log(variance[variance > 0]), tail[variance > 0]
        seen = seen - seen.mean()
        start = np.zeros(basis.shape[1])
        start[-1] = np.clip(seen @ logs / (seen @ seen + _TAIL_RIDGE), 0, 1)
        self._level = float(np.average(variance * np.exp(-start[-1] * tail), weights=dof))
        penalty = _penalty(len(self._knots), embedded.shape[1])
        self._weights, self.overdispersion = _gamma_regression(
            basis, variance / self._level, dof, penalty, start
        )

    def _tail(self, value: Array) -> Array:
        return np.log1p(((value - self._median) / self._tail_start) ** 2)


def _penalty(n_knots: int, n_slopes: int) -> Array:
    changes = np.diff(np.eye(n_knots + n_slopes + 1)[:n_knots], axis=0)
    changes -= _FREE_SLOPE * changes.sum(axis=0) / max(len(changes), 1)
    ridge = np.r_[np.full(n_knots, _KNOT_RIDGE), np.full(n_slopes, _SLOPE_RIDGE * n_slopes)]
    return _ROUGHNESS_PENALTY * changes.T @ changes + np.diag(np.r_[ridge, _TAIL_RIDGE])


def _gamma_regression(
    basis: Array, ratio: Array, dof: Array, penalty: Array, weights: Array
) -> tuple[Array, float]:
    """Fit ``log E[ratio]`` by damped Newton steps on a gamma quasi-likelihood (Wedderburn 1974).

    Return the weights and the overdispersion.
    """
    for _ in range(_N_STEPS):
        excess = ratio * np.exp(-basis @ weights) - 1
        dispersion = max(_NORMAL_DISPERSION, float(np.mean(dof * excess**2)))
        precision = dof / dispersion
        # Rare large values would otherwise pass for places with more noise.
        stiffness = penalty * np.sqrt(dispersion / _NORMAL_DISPERSION)
        curvature = (basis.T * precision * np.maximum(1 + excess, 1)) @ basis + stiffness
        weights += np.linalg.solve(curvature, precision * excess @ basis - stiffness @ weights)
    return weights, dispersion / _NORMAL_DISPERSION

"""How the variance of one replication changes with the output's value and the place."""

import numpy as np

from mosimopt.core.types import Array

_KNOT_QUANTILES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)
_N_STEPS = 8
#: The penalty on a change of the log variance from one knot to the next.
_ROUGHNESS_PENALTY = 1.5
#: The share of a steady rise or fall that the penalty overlooks. Noise often grows with the value.
_FREE_SLOPE = 0.8
#: Ridge penalties: almost none on the knots, and on a slope this much for each coordinate.
_KNOT_RIDGE, _SLOPE_RIDGE = 1e-3, 0.5
#: Under normal noise, a sample variance's relative variance is this over its degrees of freedom.
_NORMAL_DISPERSION = 2.0


class VarianceFunction:
    """A log-linear fit to the sample variances of replicated points (Davidian and Carroll 1987).

    The log variance is piecewise linear in the output's value, with a mild slope in each variable.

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
    dof : float
        How many normal observations would give that variance as precisely.
    overdispersion : float
        How much more the sample variances scatter than under normal noise. Heavy tails raise it.
    """

    def __init__(self, embedded: Array, value: Array, squares: Array, dof: Array) -> None:
        rows = dof > 0
        embedded, value, squares, dof = embedded[rows], value[rows], squares[rows], dof[rows]
        self.pooled = float(squares.sum() / max(dof.sum(), 1))
        self.overdispersion = 1.0
        if self.is_noisy:
            self._centre = embedded.mean(axis=0)
            self._knots = np.unique(np.quantile(value, _KNOT_QUANTILES))
            penalty = _penalty(len(self._knots), embedded.shape[1])
            self._weights, self.overdispersion = _gamma_regression(
                self._basis(embedded, value), squares / dof / self.pooled, dof, penalty
            )
        self.dof = float(dof.sum()) / self.overdispersion

    @property
    def is_noisy(self) -> bool:
        """Whether any replications have differed."""
        return self.pooled > 0

    def __call__(self, embedded: Array, value: Array) -> Array:
        """Return the variance of one replication at each point."""
        if not self.is_noisy:
            return np.zeros(len(embedded))
        return self.pooled * np.exp(self._basis(embedded, value) @ self._weights)

    def _basis(self, embedded: Array, value: Array) -> Array:
        hats = [np.interp(value, self._knots, peak) for peak in np.eye(len(self._knots))]
        return np.column_stack([*hats, embedded - self._centre])


def _penalty(n_knots: int, n_slopes: int) -> Array:
    changes = np.diff(np.eye(n_knots + n_slopes)[:n_knots], axis=0)
    changes -= _FREE_SLOPE * changes.sum(axis=0) / max(len(changes), 1)
    ridge = np.r_[np.full(n_knots, _KNOT_RIDGE), np.full(n_slopes, _SLOPE_RIDGE * n_slopes)]
    return _ROUGHNESS_PENALTY * changes.T @ changes + np.diag(ridge)


def _gamma_regression(
    basis: Array, ratio: Array, dof: Array, penalty: Array
) -> tuple[Array, float]:
    """Fit ``log E[ratio]`` by damped Newton steps on a gamma quasi-likelihood (Wedderburn 1974).

    Return the weights and the overdispersion.
    """
    weights = np.zeros(basis.shape[1])
    for _ in range(_N_STEPS):
        excess = ratio * np.exp(-basis @ weights) - 1
        dispersion = max(_NORMAL_DISPERSION, float(np.mean(dof * excess**2)))
        precision = dof / dispersion
        # Rare large values would otherwise pass for places with more noise.
        stiffness = penalty * np.sqrt(dispersion / _NORMAL_DISPERSION)
        curvature = (basis.T * precision * np.maximum(1 + excess, 1)) @ basis + stiffness
        weights += np.linalg.solve(curvature, precision * excess @ basis - stiffness @ weights)
    return weights, dispersion / _NORMAL_DISPERSION

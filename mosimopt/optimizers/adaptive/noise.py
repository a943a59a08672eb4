"""How the variance of one replication changes with the value and the place."""

import numpy as np

from mosimopt.core.types import Array

_KNOT_QUANTILES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)
_N_STEPS = 8


class NoiseModel:
    """A log-linear fit to the sample variances of replicated points.

    The log variance is piecewise linear in the output's value, with a mild slope in each variable.

    Parameters
    ----------
    E, value : ndarray
        Embedded points, and an estimate of the output at each.
    squares, dof : ndarray
        Each point's sum of squares about its own mean, and its degrees of freedom.

    Attributes
    ----------
    level : float
        The pooled variance. It is 0 for an output without noise.
    dof : float
        How many normal observations would give that level as precisely.
    tails : float
        How much more the sample variances scatter than under normal noise.
    """

    def __init__(self, E: Array, value: Array, squares: Array, dof: Array) -> None:
        rows = dof > 0
        E, value, squares, dof = E[rows], value[rows], squares[rows], dof[rows]
        self.dof = float(dof.sum())
        self.level = float(squares.sum() / max(self.dof, 1))
        self.tails = 1.0
        if not self.level:
            return
        self._centre = E.mean(axis=0)
        self._knots = np.unique(np.quantile(value, _KNOT_QUANTILES))
        B, n_knots = self._basis(E, value), len(self._knots)
        ratio = squares / dof / self.level
        walk = np.diff(np.eye(B.shape[1])[:n_knots], axis=0)
        walk -= 0.8 * walk.sum(axis=0) / max(len(walk), 1)  # a steady rise or fall costs little
        ridge = np.r_[np.full(n_knots, 1e-3), np.full(E.shape[1], 0.5 * E.shape[1])]
        prior = 1.5 * walk.T @ walk + np.diag(ridge)
        self._weights = np.zeros(B.shape[1])
        for _ in range(_N_STEPS):  # damped Newton steps on a gamma quasi-likelihood
            excess = ratio * np.exp(-B @ self._weights) - 1
            dispersion = max(2.0, float(np.mean(dof * excess**2)))  # above 2 for heavy tails
            weight = dof / dispersion
            # Rare large values would otherwise pass for places with more noise.
            stiffness = prior * np.sqrt(dispersion / 2)
            curvature = (B.T * weight * np.maximum(1 + excess, 1)) @ B + stiffness
            self._weights += np.linalg.solve(
                curvature, weight * excess @ B - stiffness @ self._weights
            )
        self.tails = dispersion / 2
        self.dof /= self.tails

    def __call__(self, E: Array, value: Array) -> Array:
        """Return the variance of one replication at each point."""
        if not self.level:
            return np.zeros(len(E))
        return self.level * np.exp(self._basis(E, value) @ self._weights)

    def _basis(self, E: Array, value: Array) -> Array:
        hats = [np.interp(value, self._knots, peak) for peak in np.eye(len(self._knots))]
        return np.column_stack([*hats, E - self._centre])

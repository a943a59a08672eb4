"""A Gaussian process for each output, all on one trend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.gaussian_process import Posterior, TrainingData
from mosimopt.models.trend import Trend

#: A point that the model follows entirely would have no held-out value.
_MAX_LEVERAGE = 0.99


@dataclass(frozen=True, eq=False)
class Regression:
    """The outputs' posteriors, asked together at points of the cube."""

    trend: Trend
    posteriors: Sequence[Posterior]

    @property
    def noise_factors(self) -> Array:
        """The factor by which each output's model corrects the noise that it was given."""
        return np.array([posterior.prior.noise_factor for posterior in self.posteriors])

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the means, and the variances of the true values around them."""
        inputs = self.trend.inputs(U)
        mean, variance = np.transpose([p.predict(inputs) for p in self.posteriors], (1, 2, 0))
        return mean, variance

    def gradients(self, U: Array) -> Array:
        """Return the gradients of the means, by point, output and ordered variable."""
        coordinates = self.trend.coordinates
        E = coordinates(U)
        return np.stack([coordinates.pull_back(E, p.gradient(E)) for p in self.posteriors], axis=1)

    def covariances(self, U: Array, distances: Array) -> list[tuple[Array, Array]]:
        """Return each output's posterior covariance as ``factor @ factor.T + diag(private)``.

        ``distances`` has shape (n, n_outputs, 2).
        """
        inputs, parts = self.trend.inputs(U), []
        for k, posterior in enumerate(self.posteriors):
            factor, missed = posterior.covariance_factor(inputs)
            parts.append((factor, missed + posterior.prior.discrepancy(distances[:, k])))
        return parts


@dataclass(frozen=True, eq=False)
class PointFits:
    """What the regression last said of each observed point, a column for each output.

    A point that is left out of a fit keeps what was said of it before.

    Attributes
    ----------
    mean, variance, discrepancy : ndarray
        As the ``fitted_`` attributes of :class:`Posterior`.
    held_out : ndarray
        The mean as it would be without the point's own replications.
    """

    mean: Array
    variance: Array
    discrepancy: Array
    held_out: Array

    @classmethod
    def unfitted(cls, sample_means: Array) -> "PointFits":
        """Return what stands for the points before any fit."""
        zeros = np.zeros_like(sample_means)
        return cls(sample_means, zeros, np.ones_like(zeros), zeros)

    def extended(self, mean: Array, variance: Array) -> "PointFits":
        """Return the fits with new points after them, from the predictions for those."""
        return PointFits(
            np.vstack([self.mean, mean]),
            np.vstack([self.variance, np.zeros_like(mean)]),
            np.vstack([self.discrepancy, variance]),
            np.vstack([self.held_out, mean]),
        )

    def refitted(
        self, rows: Array, regression: Regression, training: Sequence[TrainingData]
    ) -> "PointFits":
        """Return the fits after a regression on the points ``rows``."""
        new = PointFits(*(column.copy() for column in vars(self).values()))
        for k, (posterior, data) in enumerate(zip(regression.posteriors, training, strict=True)):
            new.mean[rows, k] = mean = posterior.fitted_mean
            new.variance[rows, k] = posterior.fitted_variance
            new.discrepancy[rows, k] = posterior.fitted_discrepancy
            # A held-out residual is the fitted one over 1 - leverage (Allen 1974).
            leverage = np.minimum(posterior.leverage, _MAX_LEVERAGE)
            new.held_out[rows, k] = data.y - (data.y - mean) / (1 - leverage)
        return new

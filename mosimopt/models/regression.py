"""A Gaussian process for each output, all on one trend."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.gaussian_process import Posterior
from mosimopt.models.link import Links
from mosimopt.models.trend import Trend

#: A point that the model follows entirely would have no held-out value.
_MAX_LEVERAGE = 0.99


class KnownOutputs(Protocol):
    """Gives the outputs that ``Observations.is_exact`` marks, shaped as by :class:`Regression`."""

    def exact(self, U: Array) -> Array: ...

    def exact_gradients(self, U: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Regression:
    """The outputs' posteriors by column, asked together at points of the cube.

    The columns that have no posterior come from ``known``, without error. Posteriors are of
    latent values. Variances here are theirs times the links' squared slopes (the delta method).
    """

    trend: Trend
    posteriors: Mapping[int, Posterior]
    links: Links
    known: KnownOutputs | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.links)

    @property
    def noise_factors(self) -> Array:
        """The factor by which each output's model corrects the noise that it was given."""
        factors = np.ones(self.n_outputs)
        factors[list(self.posteriors)] = [p.prior.noise_factor for p in self.posteriors.values()]
        return factors

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the means, and the variances of the true values around them."""
        inputs, both = self.trend.inputs(U), np.zeros((self.n_outputs, 2, len(U)))
        for k, posterior in self.posteriors.items():
            both[k] = posterior.predict(inputs)
        mean, variance = np.transpose(both, (1, 2, 0))
        if self.known is not None and self._exact:
            mean[:, self._exact] = self.known.exact(U)
        mean = self.links.mean(mean)
        return mean, variance * self.links.slope(mean) ** 2

    def gradients(self, U: Array) -> Array:
        """Return the gradients of the latent values, by point, output and ordered variable."""
        coordinates = self.trend.coordinates
        E, gradients = coordinates(U), np.zeros((len(U), self.n_outputs, coordinates.n_ordered))
        for k, posterior in self.posteriors.items():
            gradients[:, k] = coordinates.pull_back(E, posterior.gradient(E))
        if self.known is not None and self._exact:
            gradients[:, self._exact] = self.known.exact_gradients(U)
        return gradients

    def covariances(self, U: Array, distances: Array) -> dict[int, tuple[Array, Array]]:
        """Return each posterior's covariance as ``factor @ factor.T + diag(private)``, by column.

        It is of latent values. ``distances`` has shape (n, n_outputs, 2).
        """
        inputs, parts = self.trend.inputs(U), {}
        for k, posterior in self.posteriors.items():
            factor, missed = posterior.covariance_factor(inputs)
            parts[k] = factor, missed + posterior.prior.discrepancy(distances[:, k])
        return parts

    @property
    def _exact(self) -> list[int]:
        return [k for k in range(self.n_outputs) if k not in self.posteriors]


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

    def refitted(self, rows: Array, regression: Regression, y: Array) -> "PointFits":
        """Return the fits after a regression on the points ``rows``, whose responses are ``y``."""
        new = PointFits(*(column.copy() for column in vars(self).values()))
        for k, posterior in regression.posteriors.items():
            link, latent = regression.links[k], posterior.fitted_mean
            new.mean[rows, k] = mean = link.mean(latent)
            stretch = link.slope(mean) ** 2
            new.variance[rows, k] = stretch * posterior.fitted_variance
            new.discrepancy[rows, k] = stretch * posterior.fitted_discrepancy
            # A held-out residual is the fitted one over 1 - leverage (Allen 1974).
            leverage = np.minimum(posterior.leverage, _MAX_LEVERAGE)
            new.held_out[rows, k] = link.mean(y[:, k] - (y[:, k] - latent) / (1 - leverage))
        return new

"""A sparse Gaussian process for one output: a trend plus a Matern kernel.

The kernel is approximated through inducing points (FITC, Snelson and Ghahramani 2006). That makes
the model a Bayesian linear regression on the features ``Phi`` (Rasmussen and Williams 2006, Section
2.1). What the inducing points miss of the kernel's variance joins each point's discrepancy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mosimopt.core.types import Array
from mosimopt.models.hyperparameters import Hyperparameters
from mosimopt.models.kernel import matern
from mosimopt.models.linalg import inverse_cholesky, squared_norms, times_transpose
from mosimopt.models.trend import Inputs, Trend

#: Added to the diagonal of the kernel at the inducing points, which may almost coincide.
_JITTER = 1e-8
_MAX_INDUCING = 160
#: An inducing point is added only if it explains this much, relative to the noise.
_LEAST_GAIN = 0.02
#: A gain below this share of the largest is rounding.
_ROUNDING = 1e-12
#: The prior deviation of the constant term, in the output's scale.
CONSTANT_SIZE = 3.0


@dataclass(frozen=True, eq=False)
class TrainingData:
    """One output, with a row for each distinct point, the most important first."""

    inputs: Inputs
    y: Array
    noise: Array  #: the variance of ``y``
    distances: Array  #: of shape (n, 2), in the units of ``y``
    least_spread: float = 0.0

    @property
    def spread(self) -> float:
        """The root mean square of ``y`` about its median."""
        return max(float(np.sqrt(np.mean((self.y - np.median(self.y)) ** 2))), self.least_spread)

    def head(self, n: int) -> "TrainingData":
        """Return the first ``n`` rows."""
        inputs = Inputs(self.inputs.E[:n], self.inputs.basis[:n])
        return TrainingData(
            inputs, self.y[:n], self.noise[:n], self.distances[:n], self.least_spread
        )


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The prior. It works on ``(y - median(y)) / scale``, and is tuned by ``likelihood.tune``.

    The variance of ``y`` around the smooth function is ``noise + discrepancy``. So data at a great
    distance shape the model only as far as they agree with it.
    """

    trend: Trend
    hyperparameters: Hyperparameters
    scale: float

    @cached_property
    def amplitude(self) -> float:
        """The kernel's standard deviation."""
        return np.exp(self.hyperparameters.amplitude)

    @cached_property
    def inverse_lengths(self) -> Array:
        """One over the length scale of each coordinate."""
        h = self.hyperparameters
        return np.exp(-h.length_scale - h.relative_lengths)[self.trend.variable_of]

    @cached_property
    def trend_sizes(self) -> Array:
        """The prior standard deviation of each basis function's coefficient."""
        h = self.hyperparameters
        sizes = np.concatenate([h.term_sizes, h.polynomial_weights, h.spline_weights])
        return np.exp(self.trend.groups @ sizes)

    @cached_property
    def noise_factor(self) -> float:
        """The factor by which the model corrects the noise that it is given."""
        return float(np.exp(2 * self.hyperparameters.noise_factor))

    def discrepancy_terms(self, distances: Array) -> Array:
        """Return the standardised discrepancy in three columns: the nugget, and each distance's."""
        h = self.hyperparameters
        squares = np.column_stack([np.ones(len(distances)), (distances / self.scale) ** 2])
        return squares * np.exp(2 * np.array([h.nugget, *h.discrepancy_rates]))

    def discrepancy(self, distances: Array) -> Array:
        """Return the variance of true values around the smooth function, at these distances."""
        return self.scale**2 * self.discrepancy_terms(distances).sum(axis=1)

    def inducing_points(self, data: TrainingData, most: int, least_gain: float) -> Array:
        """Pick rows of ``E`` by pivoted Cholesky, favouring those that are known precisely."""
        rows = np.unique(np.linspace(0, len(data.y) - 1, 2 * most).astype(int))
        if len(rows) > most or least_gain:
            Z = data.inputs.E[rows] * self.inverse_lengths
            discrepancy = self.discrepancy_terms(data.distances[rows]).sum(axis=1)
            weight = self.amplitude / np.sqrt(data.noise[rows] / self.scale**2 + discrepancy)
            K = matern(Z, Z) * weight * weight[:, None]
            floor = max(least_gain, _ROUNDING * weight.max() ** 2)
            _, pivots, rank, _ = lapack.dpstrf(K.T, tol=floor, lower=1, overwrite_a=1)
            rows = rows[pivots[: np.clip(rank, 1, most)] - 1]
        return data.inputs.E[rows]

    def condition(self, data: TrainingData) -> "Posterior":
        """Return the posterior, given the data."""
        basis = Basis(self, self.inducing_points(data, _MAX_INDUCING, _LEAST_GAIN))
        return Posterior(solve(basis, data), data.noise)


class Basis:
    """The features of a prior, for given inducing points.

    ``slopes``, here and in :meth:`features`, is filled as by :func:`matern`.
    """

    def __init__(
        self, prior: GaussianProcess, inducing: Array, slopes: Array | None = None
    ) -> None:
        self.prior = prior
        self.Z = Z = inducing * prior.inverse_lengths
        self.L_inverse = inverse_cholesky(matern(Z, Z, slopes) + _JITTER * np.eye(len(Z)))

    def features(self, inputs: Inputs, slopes: Array | None = None) -> tuple[Array, Array]:
        """Return ``Phi``, and the prior variance that it misses at each point."""
        prior, m = self.prior, len(self.Z)
        K = matern(inputs.E * prior.inverse_lengths, self.Z, slopes)
        Phi = np.empty((len(K), m + inputs.basis.shape[1] + 1))
        Phi[:, :m] = of_kernel = times_transpose(K, prior.amplitude * self.L_inverse)
        np.multiply(inputs.basis, prior.trend_sizes, out=Phi[:, m:-1])
        Phi[:, -1] = CONSTANT_SIZE
        return Phi, np.maximum(prior.amplitude**2 - squared_norms(of_kernel), 0)


@dataclass(frozen=True, eq=False)
class Solution:
    """The weights' posterior, with the standardised terms at the data that led to it."""

    basis: Basis
    median: float
    w: Array
    R_inverse: Array
    Phi: Array
    discrepancy: Array
    variance: Array  #: of ``y`` around the smooth function: noise plus discrepancy


def solve(basis: Basis, data: TrainingData, slopes: Array | None = None) -> Solution:
    """Regress the data on the features (Rasmussen and Williams 2006, Equation 2.8)."""
    prior = basis.prior
    Phi, missed = basis.features(data.inputs, slopes)
    discrepancy = missed + prior.discrepancy_terms(data.distances).sum(axis=1)
    variance = discrepancy + prior.noise_factor * data.noise / prior.scale**2
    median = float(np.median(data.y))
    weighted = Phi / np.sqrt(variance)[:, None]
    R_inverse = inverse_cholesky(weighted.T @ weighted + np.eye(Phi.shape[1]))
    w = R_inverse.T @ (R_inverse @ (((data.y - median) / prior.scale / variance) @ Phi))
    return Solution(basis, median, w, R_inverse, Phi, discrepancy, variance)


class Posterior:
    """A fitted model. Everything that it returns is in the units of ``y``.

    Attributes
    ----------
    prior : GaussianProcess
    fitted_mean, fitted_variance : ndarray
        The smooth function at each row of the training data, and the variance of that estimate.
    fitted_discrepancy : ndarray
        The variance of each row's true value around the smooth function.
    leverage : ndarray
        The weight of each row's ``y`` in its own fitted mean.
    """

    def __init__(self, solution: Solution, noise: Array) -> None:
        self.prior = solution.basis.prior
        self._basis, self._median = solution.basis, solution.median
        self._w, self._R_inverse = solution.w, solution.R_inverse
        variance = (times_transpose(solution.Phi, self._R_inverse) ** 2).sum(axis=1)
        self.fitted_mean = self._mean(solution.Phi)
        self.fitted_variance = self.prior.scale**2 * variance
        self.fitted_discrepancy = self.prior.scale**2 * solution.discrepancy
        scatter = self.fitted_discrepancy + self.prior.noise_factor * noise
        self.leverage = self.fitted_variance / scatter

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        """Return the mean at new points, and the variance of their true values around it."""
        Phi, missed = self._basis.features(inputs)
        nugget = np.exp(2 * self.prior.hyperparameters.nugget)
        variance = squared_norms(times_transpose(Phi, self._R_inverse)) + missed + nugget
        return self._mean(Phi), self.prior.scale**2 * variance

    def mean(self, inputs: Inputs) -> Array:
        """Return the mean alone, which takes far less time."""
        prior, basis, m = self.prior, self._basis, len(self._basis.Z)
        of_kernel = matern(inputs.E * prior.inverse_lengths, basis.Z) @ (
            prior.amplitude * self._w[:m] @ basis.L_inverse
        )
        of_trend = inputs.basis @ (prior.trend_sizes * self._w[m:-1]) + CONSTANT_SIZE * self._w[-1]
        return self._median + prior.scale * (of_kernel + of_trend)

    def covariance_factor(self, inputs: Inputs) -> tuple[Array, Array]:
        """Return rows whose inner products are the posterior covariances of the smooth function.

        The second array has the prior variance that the inducing points miss.
        """
        Phi, missed = self._basis.features(inputs)
        scale = self.prior.scale
        return scale * times_transpose(Phi, self._R_inverse), scale**2 * missed

    def gradient(self, E: Array) -> Array:
        """Return the gradient of the mean, by the coordinates."""
        prior, Z = self.prior, self._basis.Z
        m, scaled = len(Z), E * prior.inverse_lengths
        slopes = np.empty((len(E), m))
        matern(scaled, Z, slopes)
        slopes *= prior.amplitude * self._w[:m] @ self._basis.L_inverse
        # The derivative of a squared distance by a coordinate is twice their difference.
        of_kernel = 2 * prior.inverse_lengths * (slopes.sum(axis=1)[:, None] * scaled - slopes @ Z)
        of_trend = prior.trend.gradient(E, self._w[m:-1] * prior.trend_sizes)
        return prior.scale * (of_kernel + of_trend)

    def _mean(self, Phi: Array) -> Array:
        return self._median + self.prior.scale * (Phi @ self._w)

"""A Gaussian process for one latent function: a trend plus a Matern kernel.

The kernel is represented through inducing points (FITC, Snelson and Ghahramani 2006), which is
exact while every design is one. That makes the model a Bayesian linear regression on the features
``Phi`` (Rasmussen and Williams 2006, Section 2.1). What the inducing points miss of the kernel's
variance joins each point's discrepancy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mosimopt.core.types import TINY, Array
from mosimopt.models.calibration import local_inflation
from mosimopt.models.hyperparameters import Hyperparameters
from mosimopt.models.kernel import matern
from mosimopt.models.linalg import JITTER, inverse_cholesky, squared_norms, times_transpose
from mosimopt.models.trend import Inputs, Trend

_MAX_INDUCING = 160
#: Beyond this many designs, a model is allowed more detail.
_MANY_DESIGNS = 1000
#: An inducing point is added only if it explains this much, relative to the noise.
_LEAST_GAIN = 0.01
#: The prior deviation of the constant term, in the output's scale.
CONSTANT_SIZE = 3.0


def scaled_up(size: int, n_designs: int) -> int:
    """Return a size that grows to twice as much where the designs are many."""
    return int(size * np.clip(n_designs / _MANY_DESIGNS, 1, 2))


@dataclass(frozen=True, eq=False)
class TrainingData:
    """One latent function, with a row for each design, the most important first.

    The variance of a replication is ``known_noise + scale**2 * noise_terms @ noise_sizes``.
    """

    inputs: Inputs
    y: Array
    distance: Array  #: from the designs of interest
    known_noise: Array
    noise_terms: Array
    weight: Array  #: the effective number of replications behind ``y``
    squares: Array  #: their sum of squares around ``y``
    dof: Array  #: the degrees of freedom of that sum


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The prior. It works on ``(y - median(y)) / scale``, and is tuned by ``likelihood.tune``."""

    trend: Trend
    hyperparameters: Hyperparameters
    scale: float
    is_wary: bool = False  #: whether a larger nugget is expected

    @cached_property
    def amplitude(self) -> float:
        """The kernel's standard deviation."""
        return np.exp(self.hyperparameters.amplitude)

    @cached_property
    def inverse_lengths(self) -> Array:
        """One over the length scale of each column of the embedding."""
        h = self.hyperparameters
        return np.exp(-h.length_scale - h.relative_lengths)[self.trend.variable_of]

    @cached_property
    def trend_sizes(self) -> Array:
        """The prior standard deviation of each basis function's coefficient."""
        h = self.hyperparameters
        sizes = np.concatenate([h.term_sizes, h.polynomial_weights, h.spline_weights])
        return np.exp(self.trend.groups @ sizes)

    @cached_property
    def noise_sizes(self) -> Array:
        """The coefficient of each term of the noise variance."""
        return np.exp(2 * self.hyperparameters.noise)

    def noise(self, known: Array, terms: Array) -> Array:
        """Return the standardised variance of one replication."""
        return known / self.scale**2 + terms @ self.noise_sizes

    def discrepancy_terms(self, distance: Array) -> Array:
        """Return the columns ``nugget**2`` and ``(rate * distance)**2``, standardised."""
        powers = np.column_stack([np.ones(len(distance)), distance**2])
        return powers * np.exp(2 * self.hyperparameters.discrepancy)

    def inducing_points(self, data: TrainingData) -> Array:
        """Pick rows of ``E`` by pivoted Cholesky, favouring those that are known precisely."""
        most = scaled_up(_MAX_INDUCING, len(data.y))
        if len(data.y) <= most:
            return data.inputs.E
        rows = np.unique(np.linspace(0, len(data.y) - 1, 2 * most).astype(int))
        Z = data.inputs.E[rows] * self.inverse_lengths
        scatter = self.discrepancy_terms(data.distance).sum(axis=1)
        scatter += self.noise(data.known_noise, data.noise_terms) / data.weight
        weight = self.amplitude / np.sqrt(scatter[rows])
        K = matern(Z, Z) * weight * weight[:, None]
        floor = max(_LEAST_GAIN, JITTER * weight.max() ** 2)
        _, pivots, rank, _ = lapack.dpstrf(K.T, tol=floor, lower=1, overwrite_a=1)
        return data.inputs.E[rows[pivots[: np.clip(rank, 1, most)] - 1]]


@dataclass(frozen=True, eq=False)
class Belief:
    """Jointly normal values with the covariance ``factor @ factor.T + diag(private)``."""

    mean: Array
    factor: Array
    private: Array

    @property
    def variance(self) -> Array:
        return squared_norms(self.factor) + self.private

    def given(self, is_known: Array, values: Array) -> "Belief":
        """Return the belief with some values replaced by known ones."""
        mean = np.where(is_known, values, self.mean)
        return Belief(mean, self.factor * ~is_known[:, None], self.private * ~is_known)

    def scaled(self, mean: Array, slope: Array) -> "Belief":
        """Return the belief in a function of the values, given its values and its derivatives."""
        return Belief(mean, self.factor * slope[:, None], self.private * slope**2)

    def covariance(self, rows: Array | list[int]) -> Array:
        """Return some columns of the covariance matrix."""
        columns = self.factor @ self.factor[rows].T
        columns[rows, np.arange(len(rows))] += self.private[rows]
        return columns

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return ``n`` joint draws, one a column."""
        shared = self.factor @ rng.standard_normal((self.factor.shape[1], n))
        own = np.sqrt(self.private)[:, None] * rng.standard_normal(shared.shape)
        return self.mean[:, None] + shared + own


class Posterior:
    """A fitted Gaussian process. Everything that it returns is in the units of ``y``.

    Attributes
    ----------
    prior : GaussianProcess
    residual, discrepancy, noise : ndarray
        For each row of the data, ``y`` less the smooth function, and the two parts of its variance.
    leverage : ndarray
        The weight of each row's ``y`` in the smooth function there.
    held_out, held_out_variance : ndarray
        What the other rows say of each row's true value (Allen 1974).
    inflation : ndarray
        The factor by which the held-out variances are too small, around each inducing point.
    dispersion : float
        Pearson's statistic of all rows, or 1 if that is less. It is large if tuning, which takes
        only some rows, has missed a rare loss.
    """

    def __init__(self, prior: GaussianProcess, data: TrainingData) -> None:
        self.prior, self._median, scale = prior, float(np.median(data.y)), prior.scale
        self.y = data.y
        self._Z = Z = prior.inducing_points(data) * prior.inverse_lengths
        self._L_inverse = prior.amplitude * inverse_cholesky(matern(Z, Z) + JITTER * np.eye(len(Z)))
        Phi, self.discrepancy, _ = self._features(data.inputs, data.distance)
        self.noise = scale**2 * prior.noise(data.known_noise, data.noise_terms) / data.weight
        scatter = self.discrepancy + self.noise
        weighted = Phi / np.sqrt(scatter)[:, None]
        self._R_inverse = R = inverse_cholesky(weighted.T @ weighted + np.eye(Phi.shape[1]))
        self._w = R.T @ (R @ (((data.y - self._median) / scatter) @ Phi))
        self.residual = data.y - self._median - Phi @ self._w
        variance = squared_norms(times_transpose(Phi, R))
        self.leverage = np.minimum(variance / scatter, 1 - JITTER)
        odds = self.leverage / (1 - self.leverage)
        self.held_out = data.y - (1 + odds) * self.residual
        self.held_out_variance = variance * (1 + odds) + self.discrepancy
        trials = np.column_stack([data.y - self.held_out, self.held_out_variance, self.noise])
        self.inflation = local_inflation(Z, data.inputs.E * prior.inverse_lengths, trials)
        squares = (data.y - self.held_out) ** 2 / (self.held_out_variance + self.noise)
        squares += data.squares / (self.noise * data.weight + TINY)
        self.discrepancy = np.maximum(self.discrepancy, self._contradiction(data))
        self.dispersion = max(squares.sum() / (1 + data.dof).sum(), 1)

    def _contradiction(self, data: TrainingData) -> Array:
        """Return the discrepancy shown by replications that agree on a value far from the fit."""
        error = np.maximum(self.noise, data.squares / data.weight / np.maximum(data.dof, 1))
        return (data.dof > 0) * (self.residual**2 - 3**2 * error)

    def _features(self, inputs: Inputs, distance: Array) -> tuple[Array, Array, Array]:
        """Return ``Phi``, the discrepancy and the nearest inducing point."""
        prior, m = self.prior, len(self._Z)
        K = matern(inputs.E * prior.inverse_lengths, self._Z)
        Phi = np.empty((len(K), m + inputs.basis.shape[1] + 1))
        Phi[:, :m] = of_kernel = times_transpose(K, prior.scale * self._L_inverse)
        np.multiply(inputs.basis, prior.scale * prior.trend_sizes, out=Phi[:, m:-1])
        Phi[:, -1] = prior.scale * CONSTANT_SIZE
        missed = np.maximum((prior.scale * prior.amplitude) ** 2 - squared_norms(of_kernel), 0)
        rough = prior.scale**2 * prior.discrepancy_terms(distance).sum(axis=1)
        return Phi, missed + rough, K.argmax(axis=1)

    def predict(self, inputs: Inputs, rows: Array, distance: Array) -> Belief:
        """Return the true values at points. ``rows`` has each one's row of the data, or -1.

        A row's own ``y`` also tells of its discrepancy, with the weight
        ``discrepancy / (discrepancy + noise)``.
        """
        Phi, discrepancy, nearest = self._features(inputs, distance)
        factor, is_known = times_transpose(Phi, self._R_inverse), rows >= 0
        discrepancy = np.where(is_known, self.discrepancy[rows], discrepancy)
        discrepancy += (self.inflation[nearest] - 1) * (squared_norms(factor) + discrepancy)
        own = is_known * discrepancy / (discrepancy + self.noise[rows])
        factor *= (1 - own)[:, None]
        mean = self._median + Phi @ self._w + own * self.residual[rows]
        return Belief(mean, factor, (1 - own) * discrepancy)

    def mean(self, inputs: Inputs) -> Array:
        """Return the smooth function alone, which takes far less time."""
        return self._mean(matern(inputs.E * self.prior.inverse_lengths, self._Z), inputs.basis)

    def _mean(self, K: Array, basis: Array) -> Array:
        prior, m = self.prior, len(self._Z)
        of_trend = basis @ (prior.trend_sizes * self._w[m:-1]) + CONSTANT_SIZE * self._w[-1]
        return self._median + prior.scale * (K @ (self._w[:m] @ self._L_inverse) + of_trend)

    def functions(self, inputs: Inputs) -> tuple[Array, Array]:
        """Return :meth:`mean`, and the functions whose weighted sums :meth:`factor_of` takes."""
        K = matern(inputs.E * self.prior.inverse_lengths, self._Z)
        return self._mean(K, inputs.basis), np.c_[K, inputs.basis, np.ones(len(K))]

    def factor_of(self, functions: Array) -> Array:
        """Return ``Belief.factor`` for weighted sums of the smooth function."""
        m, sizes = len(self._Z), np.r_[self.prior.trend_sizes, CONSTANT_SIZE]
        Phi = np.c_[functions[:, :m] @ self._L_inverse.T, functions[:, m:] * sizes]
        return times_transpose(self.prior.scale * Phi, self._R_inverse)

    def gradient(self, E: Array) -> Array:
        """Return the gradient of the smooth function, by the embedding."""
        prior, Z = self.prior, self._Z
        m, scaled = len(Z), E * prior.inverse_lengths
        slopes = np.empty((len(E), m))
        matern(scaled, Z, slopes)
        slopes *= self._w[:m] @ self._L_inverse
        # The derivative of a squared distance by a coordinate is twice their difference.
        of_kernel = 2 * prior.inverse_lengths * (slopes.sum(axis=1)[:, None] * scaled - slopes @ Z)
        of_trend = prior.trend.gradient(E, self._w[m:-1] * prior.trend_sizes)
        return prior.scale * (of_kernel + of_trend)

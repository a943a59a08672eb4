"""A sparse Gaussian process for one output: a trend plus a Matern kernel (FITC)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.coordinates import Coordinates
from mosimopt.optimizers.adaptive.trend import Trend

_JITTER = 1e-8
#: An inducing point is added only if it explains this much, relative to the noise.
_RANK_TOLERANCE = 0.02
_N_TUNING_BASIS, _N_BASIS, _N_STEPS = 80, 160, 10
# Places in the vector of log hyperparameters: the kernel's amplitude, the misfit's three parts, the
# trend's four, a factor on the noise, the common length scale, and then three weights a variable
# (its length scale, and its size in the polynomial and in the splines).
_KERNEL, _MISFIT, _TREND, _NOISE, _LENGTH, _REST = 0, slice(1, 4), slice(4, 8), 8, 9, 10
_SIZED = [0, 1, 4, 5, 6, 7]  # those in the output's units


@dataclass
class Sample:
    """Training data, one row a distinct point."""

    E: Array  #: embedded points
    T: Array  #: the trend's basis functions
    y: Array  #: mean of the replications
    noise: Array  #: variance of that mean
    remoteness: Array  #: two measures of the distance behind the front

    def __getitem__(self, rows: Array | slice) -> "Sample":
        return Sample(*(column[rows] for column in vars(self).values()))


def _matern(A: Array, B: Array, slope: bool = False) -> tuple[Array, Array]:
    """Return the Matern 5/2 kernel and, if asked, its derivative by the squared distance."""
    left = np.column_stack([A, (A * A).sum(axis=1), np.ones(len(A))])
    right = np.column_stack([-2 * B, np.ones(len(B)), (B * B).sum(axis=1)])
    K = left @ right.T
    slopes = np.empty_like(K) if slope else K
    for start in range(0, len(K), 64):  # blocks that stay in the cache
        r2 = K[start : start + 64]
        r = np.sqrt(np.abs(r2, out=r2))
        decay = np.exp(-r)
        r += 1
        r *= decay
        r2 *= decay
        r2 *= 1 / 3
        r2 += r
        if slope:
            np.multiply(r, -1 / 6, out=slopes[start : start + 64])
    return K, slopes


def _inverse_root(A: Array) -> Array:
    """Return the inverse of the lower Cholesky factor of a positive semi-definite matrix."""
    for boost in (0.0, 1e-13, 1e-10, 1e-7, 1e-4, 1e-1):
        L, failed = lapack.dpotrf(A + np.diag(boost * np.diag(A)) if boost else A, lower=1)
        if not failed:
            break
    return lapack.dtrtri(L, lower=1, overwrite_c=1)[0]


def _times_transpose(A: Array, L: Array) -> Array:
    """Return ``A @ L.T`` for a lower triangular ``L``."""
    return blas.dtrmm(1.0, L, A.T, lower=1).T


def _times(A: Array, L: Array) -> Array:
    """Return ``A @ L`` for a lower triangular ``L``."""
    return blas.dtrmm(1.0, L, A.T, lower=1, trans_a=1).T


class GaussianProcess:
    """Regression whose error is allowed to grow with the distance behind the front.

    A point's mean has variance ``noise + misfit``. The misfit has a constant part and parts that
    grow with remoteness, all learned, so data far from the front shape the model only as far as
    they agree with it.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        cube = coordinates.cube
        self.n_var = cube.n_var + coordinates.n_learned
        length = np.log(0.3 * np.sqrt(cube.n_var))
        learned = np.arange(self.n_var) >= cube.n_var
        sizes = [-1.0, -5.0, -2.5, -2.5, 0.0, 0.0, -1.0, -1.5]
        self.prior_mean = np.r_[sizes, 0.0, length, 1.0 * learned, 0.0 * learned, -1.0 * learned]
        self.prior_sd = np.r_[2.0, np.full(3, 2.5), np.full(4, 2.5), 0.3, 1.0]
        self.theta = self.prior_mean.copy()
        self.unit = 0.0

    @property
    def noise_factor(self) -> float:
        """The factor by which the fit corrects the noise variances that it was given."""
        return float(np.exp(2 * self.theta[_NOISE]))

    def tune(self, data: Sample, trend: Trend, dof: float) -> None:
        """Improve the hyperparameters by resilient gradient steps on their posterior.

        ``dof`` is the number of degrees of freedom behind the noise variances.
        """
        unit = float(np.sqrt(np.mean((data.y - np.median(data.y)) ** 2))) or self.unit or 1.0
        if self.unit:
            self.theta[_SIZED] += np.log(self.unit / unit)
        self.unit, self.trend = unit, trend
        self.prior_sd[_NOISE] = 1 / np.sqrt(2 * dof + 1)
        self.theta[_NOISE] = 0.0
        self._choose_basis(data, _N_TUNING_BASIS, 0.0)
        low, high = self.prior_mean - 7, self.prior_mean + 7
        low[_LENGTH:], high[_LENGTH:] = low[_LENGTH:] + 2, high[_LENGTH:] - 3
        low[_KERNEL] = -6
        theta = np.clip(self.theta, low, high)
        step, previous = np.full(len(theta), 0.25), np.zeros(len(theta))
        step[_NOISE] *= self.prior_sd[_NOISE]
        best, best_loss = theta, np.inf
        for _ in range(_N_STEPS):
            self.theta = theta
            loss, gradient = self.loss(data)
            if loss < best_loss:
                best, best_loss = theta, loss
            turn = gradient * previous
            step = np.minimum(step * np.where(turn > 0, 1.3, np.where(turn < 0, 0.5, 1.0)), 1.0)
            previous = np.where(turn < 0, 0.0, np.sign(gradient))
            theta = np.clip(theta - step * previous, low, high)
        self.theta = best

    def fit(self, data: Sample) -> tuple[Array, ...]:
        """Condition on the data, and return the mean, its variance and the misfit at each row."""
        self._choose_basis(data, _N_BASIS, _RANK_TOLERANCE)
        features, _, misfit, _ = self._solve(data)
        variance = (_times_transpose(features, self.root) ** 2).sum(axis=1)
        mean = self.offset + self.unit * (features @ self.weights)
        return mean, self.unit**2 * variance, self.unit**2 * misfit

    def predict(self, E: Array, T: Array) -> tuple[Array, Array]:
        """Return the mean at new points, and the variance of their true values around it."""
        features, missed = self._features(_matern(E * self.stretch, self.Z)[0], T)
        spread = _times_transpose(features, self.root)
        variance = np.einsum("ij,ij->i", spread, spread) + missed + np.exp(2 * self.theta[1])
        return self.offset + self.unit * (features @ self.weights), self.unit**2 * variance

    def influence(self, E: Array, T: Array) -> tuple[Array, Array]:
        """Return rows whose inner products are the posterior covariances of the mean.

        The second array has the prior variance that the inducing points miss.
        """
        features, missed = self._features(_matern(E * self.stretch, self.Z)[0], T)
        return self.unit * _times_transpose(features, self.root), self.unit**2 * missed

    def misfit(self, remoteness: Array) -> Array:
        """Return the variance of true values around the model, at these distances."""
        return self.unit**2 * self._misfits(remoteness).sum(axis=1)

    def gradient(self, E: Array) -> Array:
        """Return the gradient of the mean."""
        m, Z = len(self.Z), E * self.stretch
        H = _matern(Z, self.Z, slope=True)[1] * (self.amplitude * self.weights[:m] @ self.whiten)
        local = 2 * self.stretch * (H.sum(axis=1)[:, None] * Z - H @ self.Z)
        return self.unit * (local + self.trend.gradient(E, self.weights[m:-1] * self.sizes))

    def loss(self, data: Sample) -> tuple[float, Array]:
        """Return the negative log posterior of the hyperparameters, and its gradient."""
        features, total, _, slope = self._solve(data, slope=True)
        m, w, theta = len(self.Z), self.weights, self.theta
        residual = (data.y - self.offset) / self.unit - features @ w
        alpha = residual / total
        loss = 0.5 * (residual @ alpha + w @ w + np.log(total).sum())
        loss -= np.log(np.diag(self.root)).sum()

        covariance = self.root.T @ self.root
        solved = features @ covariance
        leverage = np.einsum("ij,ij->i", solved, features)
        by_total = 0.5 * ((1 - leverage / total) / total - alpha**2)
        by_size = 1 - np.diag(covariance) - w**2
        local = features[:, :m]
        by_local = solved[:, :m] / total[:, None] - np.outer(alpha, w[:m])
        by_local -= 2 * by_total[:, None] * local

        by_inner = -0.5 * self.whiten.T @ (local.T @ by_local) @ self.whiten
        by_outer = self.amplitude * _times(by_local, self.whiten)
        by_length = np.zeros(len(self.trend.owner))
        inner = (self.Z, by_inner * self.inner_slope)
        for A, H in ((data.E * self.stretch, by_outer * slope), inner):
            by_length += 4 * (A * (H @ self.Z)).sum(axis=0)
            by_length -= 2 * (H.sum(axis=1) @ A**2 + H.sum(axis=0) @ self.Z**2)

        by_trend = by_size[m:-1] @ self.trend.groups
        missed = self.amplitude**2 - np.einsum("ij,ij->i", local, local)
        gradient = np.r_[
            by_size[:m].sum() + 2 * by_total @ missed,
            2 * by_total @ self._misfits(data.remoteness),
            by_trend[:4],
            2 * self.noise_factor * by_total @ data.noise / self.unit**2,
            by_length.sum(),
            np.bincount(self.trend.owner, by_length),
            by_trend[4:],
        ]
        # Normal priors on the shared values; heavy-tailed ones let a few variables stand out.
        z = (theta - self.prior_mean)[:_REST] / self.prior_sd
        own = (theta - self.prior_mean)[_REST:]
        loss += 0.5 * z @ z + 1.5 * np.log1p(own**2).sum()
        return loss, gradient + np.r_[z / self.prior_sd, 3 * own / (1 + own**2)]

    def _unpack(self) -> None:
        lengths, weights = np.split(self.theta[_REST:], [self.n_var])
        self.amplitude = np.exp(self.theta[_KERNEL])
        self.stretch = np.exp(-self.theta[_LENGTH] - lengths)[self.trend.owner]
        self.sizes = np.exp(self.trend.groups @ np.r_[self.theta[_TREND], weights])

    def _misfits(self, remoteness: Array) -> Array:
        squares = np.column_stack([np.ones(len(remoteness)), (remoteness / self.unit) ** 2])
        return squares * np.exp(2 * self.theta[_MISFIT])

    def _choose_basis(self, data: Sample, n_basis: int, tolerance: float) -> None:
        """Pick inducing points by pivoted Cholesky, favouring rows that are known precisely."""
        self._unpack()
        rows = np.unique(np.linspace(0, len(data.y) - 1, 2 * n_basis).astype(int))
        if len(rows) > n_basis or tolerance:
            Z = data.E[rows] * self.stretch
            error = data.noise[rows] / self.unit**2 + self._misfits(data.remoteness[rows]).sum(
                axis=1
            )
            weight = self.amplitude / np.sqrt(error)
            K = _matern(Z, Z)[0] * weight * weight[:, None]
            floor = max(tolerance, 1e-12 * weight.max() ** 2)
            _, pivots, rank, _ = lapack.dpstrf(K.T, tol=floor, lower=1, overwrite_a=1)
            rows = rows[pivots[: np.clip(rank, 1, n_basis)] - 1]
        self.basis = data.E[rows]

    def _features(self, K: Array, T: Array) -> tuple[Array, Array]:
        """Return features with standard normal weights, and the prior variance that they miss."""
        m = K.shape[1]
        features = np.empty((len(K), m + T.shape[1] + 1))
        features[:, :m] = local = _times_transpose(K, self.amplitude * self.whiten)
        np.multiply(T, self.sizes, out=features[:, m:-1])
        features[:, -1] = 3.0
        return features, np.maximum(self.amplitude**2 - np.einsum("ij,ij->i", local, local), 0)

    def _solve(self, data: Sample, slope: bool = False) -> tuple[Array, ...]:
        self._unpack()
        self.Z = self.basis * self.stretch
        inner, self.inner_slope = _matern(self.Z, self.Z, slope)
        self.whiten = _inverse_root(inner + _JITTER * np.eye(len(inner)))
        K, outer_slope = _matern(data.E * self.stretch, self.Z, slope)
        features, missed = self._features(K, data.T)
        misfit = missed + self._misfits(data.remoteness).sum(axis=1)
        total = misfit + self.noise_factor * data.noise / self.unit**2
        self.offset = np.median(data.y)
        scaled = features / np.sqrt(total)[:, None]
        self.root = _inverse_root(scaled.T @ scaled + np.eye(features.shape[1]))
        target = ((data.y - self.offset) / self.unit / total) @ features
        self.weights = self.root.T @ (self.root @ target)
        return features, total, misfit, outer_slope

"""Tuning a Gaussian process's hyperparameters by their marginal likelihood and their prior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.gaussian_process import CONSTANT_SIZE, GaussianProcess, TrainingData
from mosimopt.models.hyperparameters import Hyperparameters, Hyperprior
from mosimopt.models.kernel import matern
from mosimopt.models.linalg import JITTER, inverse
from mosimopt.models.trend import TERMS

#: Tuning solves the exact model at every step, so it takes fewer designs than a fit.
MAX_TUNING_POINTS = 250
#: Few steps are enough, because each tuning carries on from the last.
N_STEPS = 12
_FIRST_STEP, _STEP_GROWTH = 0.3, 1.3
#: The steps in the log length scale with which much finer kernels are tried.
_FINER = (1.5, 2.5)


def tune(prior: GaussianProcess, data: TrainingData) -> tuple[GaussianProcess, float]:
    """Return the prior moved towards the posterior mode, and the loss there."""
    start = prior.hyperparameters
    hyperprior = Hyperprior(prior.trend.n_var, len(start.noise), is_wary=prior.is_wary)

    def at(vector: Array) -> GaussianProcess:
        return replace(prior, hyperparameters=start.with_vector(vector))

    def loss(vector: Array) -> tuple[float, Array]:
        of_data, by_hyperparameter = negative_log_likelihood(at(vector), data)
        of_prior, gradient = hyperprior.loss(vector)
        return of_data + of_prior, by_hyperparameter.vector() + gradient

    best, least = _rprop(loss, start.vector(), hyperprior)
    # A gradient does not lead from one explanation of white scatter to another, so both are tried.
    for rival, price in _rivals(start.with_vector(best), hyperprior.mean):
        vector = np.clip(rival.vector(), hyperprior.low, hyperprior.high)
        if (value := loss(vector)[0]) + price < least:
            best, least = vector, value
    return at(best), least


def _rivals(h: Hyperparameters, usual: Hyperparameters) -> list[tuple[Hyperparameters, float]]:
    """Return ``h`` with its nugget taken for fine structure, and with its kernel taken for noise.

    Each comes with the log likelihood that it must gain.
    """
    rough = replace(h, amplitude=max(h.amplitude, h.discrepancy[0]), discrepancy=h.discrepancy - 1)
    finer = [replace(rough, length_scale=h.length_scale - step) for step in _FINER]
    noisier = replace(
        h,
        amplitude=h.amplitude - 2,
        noise=np.r_[h.noise[:-1], 0.5 * np.logaddexp(2 * h.noise[-1], 2 * h.amplitude)],
        length_scale=usual.length_scale,
        relative_lengths=usual.relative_lengths,
    )
    return [*((rival, 3) for rival in finer), (noisier, 0)]


def _rprop(
    loss: Callable[[Array], tuple[float, Array]], x: Array, bounds: Hyperprior
) -> tuple[Array, float]:
    """Return the best point on a path of resilient steps (iRprop-, Igel and Huesken 2003).

    Only the gradient's signs count, so small rounding errors do not change the path.
    """
    signs, step = np.zeros(len(x)), np.full(len(x), _FIRST_STEP)
    best, least = x, np.inf
    for _ in range(N_STEPS):
        value, gradient = loss(x)
        if value < least:
            best, least = x, value
        agreement = gradient * signs
        change = np.where(agreement > 0, _STEP_GROWTH, np.where(agreement < 0, 0.5, 1))
        step = np.minimum(step * change, 1)
        signs = np.where(agreement < 0, 0.0, np.sign(gradient))
        x = np.clip(x - step * signs, bounds.low, bounds.high)
    return best, least


def negative_log_likelihood(
    prior: GaussianProcess, data: TrainingData
) -> tuple[float, Hyperparameters]:
    """Return the loss of all replications, less a constant, and its gradient.

    For the designs' means these are Equations 5.8 and 5.9 of Rasmussen and Williams (2006). The
    scatter around those means adds ``(dof log v + squares / v) / 2`` (Binois et al. 2018). A name
    ``by_x`` is the derivative by ``x``, or by its logarithm for a hyperparameter.
    """
    y, Z = (data.y - np.median(data.y)) / prior.scale, data.inputs.E * prior.inverse_lengths
    slopes, basis = np.empty((len(y), len(y))), data.inputs.basis * prior.trend_sizes
    kernel, discrepancy = matern(Z, Z, slopes), prior.discrepancy_terms(data.distance)
    v = prior.noise(data.known_noise, data.noise_terms) + TINY
    K = prior.amplitude**2 * kernel + basis @ basis.T + CONSTANT_SIZE**2
    K.flat[:: len(y) + 1] += discrepancy.sum(axis=1) + v / data.weight + JITTER
    by_K, log_determinant = inverse(K)
    alpha, scatter = by_K @ y, data.squares / prior.scale**2 / v
    loss = 0.5 * (y @ alpha + log_determinant + data.dof @ np.log(prior.scale**2 * v))
    loss += 0.5 * scatter.sum() + len(y) * np.log(prior.scale)

    by_K -= np.outer(alpha, alpha)  # twice the derivative
    by_noise = np.diag(by_K) / data.weight + (data.dof - scatter) / v
    by_trend = ((by_K @ basis) * basis).sum(axis=0) @ prior.trend.groups
    by_polynomial_weight, by_spline_weight = by_trend[len(TERMS) :].reshape(2, -1)
    slopes *= by_K  # a squared distance changes by -2 (a - z)**2, which is expanded here
    by_length = 2 * prior.amplitude**2 * (((slopes @ Z) * Z).sum(axis=0) - slopes.sum(0) @ Z**2)
    return loss, Hyperparameters(
        amplitude=prior.amplitude**2 * np.vdot(by_K, kernel),
        discrepancy=np.diag(by_K) @ discrepancy,
        noise=prior.noise_sizes * (by_noise @ data.noise_terms),
        term_sizes=by_trend[: len(TERMS)],
        length_scale=by_length.sum(),
        relative_lengths=np.bincount(prior.trend.variable_of, by_length, prior.trend.n_var),
        polynomial_weights=by_polynomial_weight,
        spline_weights=by_spline_weight,
    )

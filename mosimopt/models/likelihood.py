"""Tuning a Gaussian process's hyperparameters by their marginal likelihood and their prior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.gaussian_process import Basis, GaussianProcess, TrainingData, solve
from mosimopt.models.hyperparameters import Hyperparameters, Hyperprior, prior_mean
from mosimopt.models.linalg import squared_norms, times
from mosimopt.models.trend import TERMS, Trend

#: Tuning solves the model at every step, so it takes fewer points and inducing points than a fit.
MAX_TUNING_POINTS, _MAX_INDUCING = 450, 80
#: Few steps are enough, because each tuning carries on from the last.
_N_STEPS = 10
_FIRST_STEP, _LONGEST_STEP, _STEP_GROWTH, _STEP_SHRINKAGE = 0.25, 1.0, 1.3, 0.5


def tune(
    trend: Trend, data: TrainingData, noise_dof: float, previous: GaussianProcess | None = None
) -> GaussianProcess:
    """Return a prior that suits the data, starting from an earlier one if there is one.

    ``noise_dof`` is the number of degrees of freedom behind ``data.noise``.
    """
    data = data.head(MAX_TUNING_POINTS)
    scale = data.spread
    if previous is None:
        scale, start = scale or 1.0, prior_mean(trend.coordinates)
    else:
        scale = scale or previous.scale
        start = previous.hyperparameters.rescaled(np.log(previous.scale / scale))
    start = replace(start, noise_factor=0.0)  # the noise has been estimated afresh
    inducing = GaussianProcess(trend, start, scale).inducing_points(data, _MAX_INDUCING, 0.0)
    hyperprior = Hyperprior(trend.coordinates, noise_dof)

    def loss(vector: Array) -> tuple[float, Array]:
        prior = GaussianProcess(trend, start.with_vector(vector), scale)
        of_data, by_hyperparameter = negative_log_likelihood(prior, inducing, data)
        of_prior, gradient = hyperprior.loss(vector)
        return of_data + of_prior, by_hyperparameter.vector() + gradient

    steps = start.with_vector(np.full(len(start.vector()), _FIRST_STEP))
    steps = replace(steps, noise_factor=_FIRST_STEP * hyperprior.noise_sd)
    best = _rprop(loss, start.vector(), steps.vector(), *hyperprior.bounds())
    return GaussianProcess(trend, start.with_vector(best), scale)


def evidence(prior: GaussianProcess, data: TrainingData, *, rescale: bool = False) -> float:
    """Return the log marginal likelihood of ``data.y``, less a constant for each point.

    With ``rescale``, the prior was tuned on another scale, and is first brought to the data's.
    """
    if rescale:
        prior = replace(prior, scale=data.spread or prior.scale)
    solution = solve(Basis(prior, prior.inducing_points(data, _MAX_INDUCING, 0.0)), data)
    residual = (data.y - solution.median) / prior.scale - solution.Phi @ solution.w
    squares = residual**2 @ (1 / solution.variance) + solution.w @ solution.w
    volume = np.log(solution.variance).sum() - 2 * np.log(np.diag(solution.R_inverse)).sum()
    n = len(data.y)
    factor = max(squares / n, TINY) if rescale else 1.0  # the likeliest one on all variances
    return -0.5 * (squares / factor + volume + n * np.log(factor * prior.scale**2))


def _rprop(
    loss: Callable[[Array], tuple[float, Array]], x: Array, step: Array, low: Array, high: Array
) -> Array:
    """Return the best point on a path of resilient steps (iRprop-, Igel and Huesken 2003).

    Only the gradient's signs count, so small rounding errors do not change the path.
    """
    x, signs = np.clip(x, low, high), np.zeros(len(x))
    best, least = x, np.inf
    for _ in range(_N_STEPS):
        value, gradient = loss(x)
        if value < least:
            best, least = x, value
        agreement = gradient * signs
        change = np.where(agreement > 0, _STEP_GROWTH, np.where(agreement < 0, _STEP_SHRINKAGE, 1))
        step = np.minimum(step * change, _LONGEST_STEP)
        signs = np.where(agreement < 0, 0.0, np.sign(gradient))
        x = np.clip(x - step * signs, low, high)
    return best


def negative_log_likelihood(
    prior: GaussianProcess, inducing: Array, data: TrainingData
) -> tuple[float, Hyperparameters]:
    """Return the standardised data's loss, less a constant, and its gradient.

    These are Equations 5.8 and 5.9 of Rasmussen and Williams (2006), with the matrix inversion
    lemma applied to ``Phi Phi' + diag(variance)``. A name ``by_x`` is the derivative by ``x``, or
    by its logarithm for a hyperparameter.
    """
    m = len(inducing)
    inducing_slopes, data_slopes = np.empty((m, m)), np.empty((len(data.y), m))
    basis = Basis(prior, inducing, inducing_slopes)
    solution = solve(basis, data, data_slopes)
    Phi, w, variance = solution.Phi, solution.w, solution.variance
    residual = (data.y - solution.median) / prior.scale - Phi @ w
    alpha = residual / variance
    loss = 0.5 * (residual @ alpha + w @ w + np.log(variance).sum())
    loss -= np.log(np.diag(solution.R_inverse)).sum()

    covariance = solution.R_inverse.T @ solution.R_inverse
    solved = Phi @ covariance
    fitted_variance = np.einsum("ij,ij->i", solved, Phi)
    by_variance = 0.5 * ((1 - fitted_variance / variance) / variance - alpha**2)
    by_feature_size = 1 - np.diag(covariance) - w**2

    # The kernel's features also set what the inducing points miss, and so the variance.
    of_kernel = Phi[:, :m]
    by_feature = solved[:, :m] / variance[:, None] - np.outer(alpha, w[:m])
    by_feature -= 2 * by_variance[:, None] * of_kernel
    by_data_kernel = prior.amplitude * times(by_feature, basis.L_inverse)
    by_inducing_kernel = -0.5 * basis.L_inverse.T @ (of_kernel.T @ by_feature) @ basis.L_inverse
    by_length = np.zeros(basis.Z.shape[1])
    for points, by_distance in (
        (data.inputs.E * prior.inverse_lengths, by_data_kernel * data_slopes),
        (basis.Z, by_inducing_kernel * inducing_slopes),
    ):  # a squared distance changes by -2 (a - z)**2, which is expanded here
        by_length += 2 * 2 * (points * (by_distance @ basis.Z)).sum(axis=0)
        by_length -= 2 * (
            by_distance.sum(axis=1) @ points**2 + by_distance.sum(axis=0) @ basis.Z**2
        )

    missed = prior.amplitude**2 - squared_norms(of_kernel)
    by_discrepancy = 2 * by_variance @ prior.discrepancy_terms(data.distances)
    by_trend = by_feature_size[m:-1] @ prior.trend.groups
    by_polynomial_weight, by_spline_weight = by_trend[len(TERMS) :].reshape(2, -1)
    return loss, Hyperparameters(
        amplitude=by_feature_size[:m].sum() + 2 * by_variance @ missed,
        nugget=by_discrepancy[0],
        discrepancy_rates=by_discrepancy[1:],
        term_sizes=by_trend[: len(TERMS)],
        noise_factor=2 * prior.noise_factor * by_variance @ data.noise / prior.scale**2,
        length_scale=by_length.sum(),
        relative_lengths=np.bincount(prior.trend.variable_of, by_length),
        polynomial_weights=by_polynomial_weight,
        spline_weights=by_spline_weight,
    )

"""The sparse Gaussian process alone, against an exact one and finite differences."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from mosimopt.core.space import Space
from mosimopt.core.variable import Variable
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.embedding import Embedding
from mosimopt.models.gaussian_process import CONSTANT_SIZE, GaussianProcess, TrainingData
from mosimopt.models.hyperparameters import Hyperprior, prior_mean
from mosimopt.models.likelihood import negative_log_likelihood, tune
from mosimopt.models.link import Link, Links
from mosimopt.models.regression import PointFits, Regression
from mosimopt.models.trend import Trend

REALS = [Variable(name, "real", 0, 1) for name in "abc"]
SPACE = Space([*REALS, Variable("d", "choice", 0, 2, (0, 1, 2))], named=True)
NO_DISTANCE = np.zeros((20, 2))


def function(U):
    return np.sin(9 * U[:, 0] * U[:, 1]) + U[:, 3]


def tuned(n):
    """A prior for three reals and a choice, its data, and some new points."""
    rng = np.random.default_rng(0)
    U, relevance = SPACE.to_unit(SPACE.sample(n + 20, rng)), rng.random(6)
    blank = Coordinates.blank(Embedding(SPACE), n_drivers=1)
    trend = Trend(blank.learned(rng.normal(size=(30, 2, 3)), U, relevance), U, relevance)
    y = function(U[:n]) + rng.normal(0, 0.05, n)
    data = TrainingData(trend.inputs(U[:n]), y, np.full(n, 0.05**2), rng.random((n, 2)))
    return tune(trend, data, noise_dof=10), data, U[n:]


def covariance(prior, a, b):
    """The exact prior covariance of the smooth function, with scikit-learn's kernel."""
    K = Matern(np.sqrt(5), nu=2.5)(a.E * prior.inverse_lengths, b.E * prior.inverse_lengths)
    trend = (a.basis * prior.trend_sizes**2) @ b.basis.T
    return prior.scale**2 * (prior.amplitude**2 * K + trend + CONSTANT_SIZE**2)


def scatter(prior, data):
    return np.diag(prior.noise_factor * data.noise + prior.discrepancy(data.distances))


def test_with_few_points_the_sparse_process_is_the_exact_one():
    prior, data, U = tuned(25)
    old, new, median = data.inputs, prior.trend.inputs(U), np.median(data.y)
    cross = covariance(prior, old, new)
    gain = np.linalg.solve(covariance(prior, old, old) + scatter(prior, data), cross).T
    left = covariance(prior, new, new) - gain @ cross
    posterior = prior.condition(data)
    mean, variance = posterior.predict(new)
    assert mean == pytest.approx(median + gain @ (data.y - median), abs=1e-5)
    assert variance == pytest.approx(np.diag(left) + prior.discrepancy(NO_DISTANCE), rel=1e-4)
    factor, missed = posterior.covariance_factor(new)
    assert (factor**2).sum(axis=1) + missed == pytest.approx(np.diag(left), rel=1e-4)


def test_with_many_points_it_stays_close_to_scikit_learns():
    prior, data, U = tuned(600)
    no_trend = replace(prior_mean(prior.trend.coordinates), term_sizes=np.full(4, -30.0))
    smooth = replace(no_trend, amplitude=-1.0, nugget=-5.0, length_scale=np.log(0.6))
    prior = GaussianProcess(prior.trend, smooth, prior.scale)
    K = covariance(prior, data.inputs, data.inputs) + scatter(prior, data)
    data = replace(data, y=np.linalg.cholesky(K) @ np.random.default_rng(1).normal(size=600))
    kernel = (prior.scale * prior.amplitude) ** 2 * Matern(np.sqrt(5), nu=2.5)
    exact = GaussianProcessRegressor(
        kernel + (prior.scale * CONSTANT_SIZE) ** 2,
        alpha=np.diag(scatter(prior, data)),
        optimizer=None,
    ).fit(data.inputs.E * prior.inverse_lengths, data.y - np.median(data.y))
    new = prior.trend.inputs(U)
    expected = np.median(data.y) + exact.predict(new.E * prior.inverse_lengths)
    mean, variance = prior.condition(data).predict(new)
    assert np.mean((mean - expected) ** 2 / variance) < 1  # within its own error
    assert np.sqrt(variance).mean() < 0.2 * prior.scale * prior.amplitude


def test_held_out_values_are_those_of_an_exact_fit_without_the_point():
    prior, data, _ = tuned(25)
    data = replace(data, noise=data.noise + 0.1)  # so that no leverage is capped
    regression = Regression(prior.trend, {0: prior.condition(data)}, Links([Link()]))
    fits = PointFits.unfitted(data.y[:, None]).refitted(np.arange(25), regression, data.y[:, None])
    K, y = covariance(prior, data.inputs, data.inputs), data.y - np.median(data.y)
    for i, rest in enumerate(~np.eye(25, dtype=bool)):
        weights = np.linalg.solve((K + scatter(prior, data))[np.ix_(rest, rest)], y[rest])
        assert fits.held_out[i, 0] - np.median(data.y) == pytest.approx(
            K[i, rest] @ weights, abs=0.02
        )


def test_the_likelihood_is_the_normal_density():
    prior, data, _ = tuned(25)
    K = (covariance(prior, data.inputs, data.inputs) + scatter(prior, data)) / prior.scale**2
    density = multivariate_normal(cov=K).logpdf((data.y - np.median(data.y)) / prior.scale)
    loss, _ = negative_log_likelihood(prior, data.inputs.E, data)
    assert loss + 25 / 2 * np.log(2 * np.pi) == pytest.approx(-density, abs=1e-3)


def test_the_gradients_of_the_loss_match_finite_differences():
    prior, data, _ = tuned(120)
    h, hyperprior = prior.hyperparameters, Hyperprior(prior.trend.coordinates, noise_dof=10)

    def of_data(vector):
        moved = GaussianProcess(prior.trend, h.with_vector(vector), prior.scale)
        loss, gradient = negative_log_likelihood(moved, data.inputs.E[:40], data)
        return loss, gradient.vector()

    for loss in (of_data, hyperprior.loss):
        steps = 1e-4 * np.eye(len(h.vector()))
        differences = [(loss(h.vector() + s)[0] - loss(h.vector() - s)[0]) / 2e-4 for s in steps]
        assert loss(h.vector())[1] == pytest.approx(differences, abs=1e-3)


def test_the_gradient_of_the_mean_matches_finite_differences():
    prior, data, U = tuned(120)
    model = Regression(prior.trend, {0: prior.condition(data)}, Links([Link()]))
    steps = 1e-5 * np.eye(4)[:3]
    differences = [(model.predict(U + h)[0] - model.predict(U - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(model.gradients(U), np.transpose(differences, (1, 2, 0)), atol=1e-3)


def test_tuning_makes_the_data_likelier():
    prior, data, _ = tuned(120)
    untuned = GaussianProcess(prior.trend, prior_mean(prior.trend.coordinates), prior.scale)
    before, after = (negative_log_likelihood(p, data.inputs.E, data)[0] for p in (untuned, prior))
    assert after < before - 10


def test_a_posterior_is_untouched_by_later_fits():
    prior, data, U = tuned(60)
    posterior = prior.condition(data)
    before = pickle.dumps(posterior)
    other = replace(data, y=-3 * data.y).head(30)
    prior.condition(other).predict(prior.trend.inputs(U))
    tune(prior.trend, other, 10, previous=prior)
    assert pickle.dumps(posterior) == before


def test_an_offset_is_constant_along_a_curved_valley():
    t = np.linspace(0, 1, 50)
    valley = np.column_stack([0.2 + 0.6 * t**2, t])
    blank = Coordinates.blank(Embedding(Space(REALS[:2], named=True)), n_drivers=1)
    gradients = np.random.default_rng(0).normal(size=(30, 2, 2))
    coordinates = blank.learned(gradients, valley, np.array([0, 1]))
    offset = coordinates(valley)[:, -1]
    assert np.ptp(offset) < 0.01
    assert coordinates(valley + np.array([0.1, 0]))[:, -1] == pytest.approx(offset + 0.1)

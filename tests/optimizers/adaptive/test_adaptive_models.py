"""The statistical parts, against closed forms, finite differences and Monte Carlo."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process.kernels import Matern

from mosimopt.core.space import Space
from mosimopt.core.variables import Variable
from mosimopt.optimizers.adaptive.confirmation import Belief, in_order, reconcile
from mosimopt.optimizers.adaptive.coordinates import Coordinates
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.gaussian_process import GaussianProcess, Sample
from mosimopt.optimizers.adaptive.noise import NoiseModel
from mosimopt.optimizers.adaptive.observations import Observations
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.streams import assign_streams, shared_noise
from mosimopt.optimizers.adaptive.surrogate import blend
from mosimopt.optimizers.adaptive.trend import Trend


def tuned(n):
    """A model of three reals and a choice, its data, its coordinates and some new points."""
    rng = np.random.default_rng(0)
    variables = [Variable(name, "real", 0, 1) for name in "abc"]
    cube = Cube(Space([*variables, Variable("d", "choice", 0, 2, (0, 1, 2))], named=True))
    U, conflict = cube.scatter(n, rng), rng.random(6)
    coordinates = Coordinates(cube, n_obj=2)
    coordinates.learn(rng.normal(size=(30, 2, 3)), U, conflict)
    trend, E = Trend(coordinates, U, conflict), coordinates(U)
    y = np.sin(9 * U[:, 0] * U[:, 1]) + U[:, 3] + rng.normal(0, 0.05, n)
    sample = Sample(E, trend(E), y, np.full(n, 0.05**2), rng.random((n, 2)))
    model = GaussianProcess(coordinates)
    model.tune(sample, trend, dof=10)
    return model, sample, coordinates, cube.scatter(20, rng)


def test_with_few_points_the_sparse_process_is_the_exact_one():
    model, sample, coordinates, U = tuned(25)
    model.fit(sample)
    new = coordinates(U)
    E = np.vstack([sample.E, new])
    T = model.trend(E) * model.sizes
    K = model.amplitude**2 * Matern(np.sqrt(5), nu=2.5)(E * model.stretch) + T @ T.T + 9
    K *= model.unit**2
    errors = model.noise_factor * sample.noise + model.misfit(sample.remoteness)
    gain = np.linalg.solve(K[:25, :25] + np.diag(errors), K[:25, 25:]).T
    variance = np.diag(K[25:, 25:] - gain @ K[:25, 25:]) + model.misfit(np.zeros((20, 2)))
    predicted = model.predict(new, model.trend(new))
    assert predicted[0] == pytest.approx(model.offset + gain @ (sample.y - model.offset), abs=1e-5)
    assert predicted[1] == pytest.approx(variance, rel=1e-4)


def test_the_gradient_of_the_loss_matches_finite_differences():
    model, sample, _, _ = tuned(120)
    theta = model.theta.copy()

    def loss(step):
        model.theta = theta + step
        return model.loss(sample)

    differences = [(loss(h)[0] - loss(-h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert loss(0)[1] == pytest.approx(differences, abs=1e-3)


def test_the_gradient_of_the_mean_matches_finite_differences():
    model, sample, coordinates, U = tuned(120)
    model.fit(sample)

    def mean(points):
        E = coordinates(points)
        return model.predict(E, model.trend(E))[0]

    differences = [(mean(U + h) - mean(U - h)) / 2e-5 for h in 1e-5 * np.eye(4)[:3]]
    gradient = coordinates.pull_back(coordinates(U), model.gradient(coordinates(U)))
    np.testing.assert_allclose(gradient.T, differences, atol=1e-3)


def test_an_offset_is_constant_along_a_curved_pareto_set():
    cube = Cube(Space([Variable(name, "real", 0, 1) for name in "ab"], named=True))
    t = np.linspace(0, 1, 50)
    front, coordinates = np.column_stack([0.2 + 0.6 * t**2, t]), Coordinates(cube, n_obj=2)
    coordinates.learn(np.random.default_rng(0).normal(size=(30, 2, 2)), front, np.array([0, 1]))
    assert np.ptp(coordinates(front)[:, -1]) < 0.01
    assert coordinates(front + np.array([0.1, 0]))[:, -1] == pytest.approx(
        coordinates(front)[:, -1] + 0.1
    )


@given(st.integers(0, 10**6))
def test_pooled_moments_equal_numpys(seed):
    rng = np.random.default_rng(seed)
    U, values = rng.integers(0, 4, (40, 1)) / 4, rng.normal(size=(40, 2))
    values[5] = np.nan
    data = Observations(n_var=1, n_outputs=2)
    data.add(U[:15], values[:15])
    data.add(U[15:], values[15:])
    moments = data.pool(data.values)
    assert data.n_calls == 40 and data.failures.sum() == 1
    for row in np.flatnonzero(data.n):
        own = values[(U[:, 0] == data.U[row, 0]) & np.isfinite(values[:, 0])]
        assert data.origin + data.unit * moments.mean[row] == pytest.approx(own.mean(0), abs=1e-7)
        assert data.unit**2 * moments.squares[row] == pytest.approx(len(own) * own.var(0), abs=1e-6)


def test_a_huge_value_is_a_penalty_unless_it_comes_and_goes():
    data, U = Observations(n_var=1, n_outputs=1), np.arange(6.0)[:, None]
    data.add(U, np.array([[0.1], [0.5], [0.3], [1e9], [1e9], [1e9]]))
    assert data.is_ruinous.tolist() == [False] * 3 + [True] * 3
    data.add(U[:1], np.array([[1e9]]))
    assert not data.has_hazards


def test_the_noise_model_follows_the_value_and_notices_heavy_tails():
    rng = np.random.default_rng(0)
    E, value, dof = rng.random((2000, 2)), rng.uniform(1, 5, 2000), np.full(2000, 3)
    model = NoiseModel(E, value, value**2 * rng.chisquare(3, 2000), dof)
    # A knot rests on at least 300 degrees of freedom, so its log has a standard error of 0.08.
    assert np.abs(np.log(model(E, value) / value**2)).max() < 3 * 0.08
    heavy = NoiseModel(E, value, 4 * rng.lognormal(size=(2000, 4)).var(axis=1), dof)
    assert model.tails < 1.2 and heavy.tails > 5
    assert not NoiseModel(E, value, np.zeros(2000), dof)(E, value).any()


@given(st.lists(st.integers(1, 9), min_size=1, max_size=60))
def test_groups_of_points_never_overlap_in_their_streams(counts):
    counts = np.array(counts)
    first = assign_streams(counts, 6, np.random.default_rng(0))
    starts, sizes = np.unique(first, return_counts=True)
    ends = [(first + counts)[first == start].max() for start in starts]
    assert (starts[1:] == ends[:-1]).all() and sizes.max() <= 9


@pytest.mark.parametrize("share", [0.02, 0.6, 0.98])
def test_shared_noise_is_removed_as_far_as_theory_allows(share):
    rng = np.random.default_rng(0)
    stream, sd = np.repeat(np.arange(400), 12), rng.uniform(1, 3, 4800)
    z = np.sqrt(share) * rng.normal(size=400)[stream] + np.sqrt(1 - share) * rng.normal(size=4800)
    shared = shared_noise(stream, sd * z, sd**2, np.zeros(4800))
    left = 1 - share + 1 / (1 / share + 11 / (1 - share))
    assert (shared.share, shared.n_streams) == (share, 400)
    assert np.var(z - shared.effect / sd) == pytest.approx(left, rel=4 * np.sqrt(2 / 4800))
    assert abs(np.mean(shared.effect / sd)) < 1e-12


def test_a_surprise_overrules_the_model_only_once_it_is_replicated():
    zeros, ones = np.zeros(3), np.ones(3)
    mean, _ = blend(zeros, zeros, zeros, np.array([2.0, 8, 8]), ones, n=np.array([4, 1, 4]))
    assert mean == pytest.approx([0, 0, 8], abs=0.2)


@pytest.mark.parametrize("overconfidence", [1, 5])
def test_fresh_replications_restore_the_coverage_of_a_model_that_is_too_sure(overconfidence):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    smooth, n = np.exp(-30 * (t[:, None] - t) ** 2), np.full(40, 8)
    belief = Belief(np.zeros(40), smooth, np.full(40, 0.1), np.zeros(40))
    errors = rng.multivariate_normal(belief.mean, smooth + 0.01 * np.eye(40), 100)
    covered = []
    for truth in overconfidence * errors:
        mean, se = reconcile(belief, truth + rng.normal(0, 3, 40), np.full(40, 9.0), n)
        covered.append(np.mean(np.abs(mean - truth) <= 1.96 * se))
        assert np.median(se) < 3
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02 + 3 * np.std(covered) / 10)


def test_chance_corrections_tear_no_holes_in_a_front():
    t, se = np.linspace(0, 1, 50)[:, None], np.full((50, 2), 0.1)
    before = Population(t, np.hstack([t, 1 - t]), se, np.zeros(50))
    after = Population(t, before.mean + 0.3 + 0.08 * np.sin(30 * t), se, before.risk)
    evened = in_order(before, after, n_obj=2)
    assert (np.diff(evened.mean, axis=0) * [1, -1] > 0).all()
    assert evened.mean.mean() == pytest.approx(after.mean.mean(), abs=0.02)
    assert evened.se**2 == pytest.approx(se**2 + (evened.mean - after.mean) ** 2)

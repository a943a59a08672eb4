"""The design, the models, the subproblem, the isolation measure and the product function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.preprocessing import PolynomialFeatures

from mosimopt.optimizers.trust_region.design import composite_design, design_size
from mosimopt.optimizers.trust_region.functions import Functions
from mosimopt.optimizers.trust_region.isolation import isolation, most_isolated
from mosimopt.optimizers.trust_region.quadratic import Quadratic, fit_quadratics, minimise
from mosimopt.optimizers.trust_region.sample import fill_failures

SEEDS = st.integers(0, 10**6)


def random_model(n, rng, convex=False):
    A = rng.normal(size=(n, n))
    return Quadratic(
        rng.normal(size=n) * rng.choice([0, 0.1, 1, 5]), A @ A.T if convex else A + A.T
    )


def random_room(n, rng):
    """Bounds as the search gives them: at least one side is a whole radius away."""
    near, flip = rng.choice([0.0, 0.01, 0.1, 0.3, 0.8, 2.0], n), rng.random(n) < 0.5
    return np.where(flip, -near, -1.0), np.where(flip, 1.0, near)


def test_two_variables_give_the_textbook_design():
    steps = composite_design(np.full(2, -9.0), np.full(2, 9.0), np.random.default_rng(0))
    angles = np.degrees(np.arctan2(*steps.T)) % 360
    np.testing.assert_allclose(np.sort(angles), np.arange(0, 360, 45), atol=1e-12)
    np.testing.assert_allclose(np.hypot(*steps.T), 1)


def test_the_design_grows_with_the_square_and_not_the_power():
    assert [design_size(n) for n in (1, 2, 3, 4, 5, 10, 30)] == [2, 8, 14, 19, 26, 76, 526]


@pytest.mark.parametrize("n", [*range(1, 13), 20, 30])
@pytest.mark.parametrize("place", ["inside", "corner", "anywhere"])
def test_the_design_is_poised_and_within_ball_and_bounds(n, place):
    rng = np.random.default_rng(n)
    rooms = {"inside": (-np.ones(n), np.ones(n)), "corner": (np.zeros(n), np.ones(n))}
    low, high = rooms.get(place) or random_room(n, rng)
    steps = np.vstack([np.zeros(n), composite_design(low, high, rng)])
    assert (steps >= low).all() and (steps <= high).all()
    assert np.linalg.norm(steps, axis=1).max() <= 1 + 1e-12
    assert len(np.unique(steps, axis=0)) == len(steps)
    terms = PolynomialFeatures(2).fit_transform(steps)
    assert len(terms) >= terms.shape[1] and np.linalg.cond(terms) < 2000 * n


@given(SEEDS, st.integers(1, 10))
def test_the_fit_recovers_a_quadratic(seed, n):
    rng = np.random.default_rng(seed)
    truth = random_model(n, rng)
    steps = np.vstack([np.zeros(n), composite_design(*random_room(n, rng), rng)])
    values = [3 + s @ truth.gradient + s @ truth.hessian @ s / 2 for s in steps]
    (model,) = fit_quadratics(steps, np.c_[values])
    np.testing.assert_allclose(model.gradient, truth.gradient, atol=1e-7)
    np.testing.assert_allclose(model.hessian, truth.hessian, atol=1e-7)


def test_too_few_points_give_a_plane():
    steps = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    (model,) = fit_quadratics(steps, np.c_[steps @ [2.0, -3.0]])
    np.testing.assert_allclose(model.gradient, [2, -3], atol=1e-3)
    np.testing.assert_allclose(model.hessian, 0, atol=1e-3)


def is_no_worse_than_a_fine_grid(model, low, high, unit=1.0):
    n = len(low)
    step = minimise(Quadratic(unit * model.gradient, unit * model.hessian), low, high)
    assert (step >= low).all() and (step <= high).all() and step @ step <= 1 + 1e-6
    axes = np.linspace(low, high, round(60_000 ** (1 / n))).T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, n)
    grid /= np.maximum(np.linalg.norm(grid, axis=1, keepdims=True), 1)
    return model(step) <= model(grid).min() + 1e-6


@given(SEEDS, st.integers(1, 3), st.booleans(), st.sampled_from([1e-9, 1.0, 1e9]))
def test_the_subproblem_is_solved_if_it_is_convex_or_has_no_bounds(seed, n, convex, unit):
    rng = np.random.default_rng(seed)
    room = random_room(n, rng) if convex else (-np.ones(n), np.ones(n))
    assert is_no_worse_than_a_fine_grid(random_model(n, rng, convex), *room, unit)


def test_local_searches_solve_nearly_all_other_subproblems():
    rng = np.random.default_rng(0)
    cases = [(random_model(n, rng), *random_room(n, rng)) for n in (1, 2, 3) * 20]
    # About one in 300 is missed, so three misses in 60 have a chance of 0.1%.
    assert sum(not is_no_worse_than_a_fine_grid(*case) for case in cases) < 3


@given(SEEDS, st.integers(1, 30), st.booleans())
def test_without_bounds_the_subproblem_meets_the_conditions_for_a_global_minimum(seed, n, convex):
    model = random_model(n, np.random.default_rng(seed), convex)
    step = minimise(model, np.full(n, -2.0), np.full(n, 2.0))
    multiplier = -step @ model.slope(step) if step @ step > 1 - 1e-8 else 0.0
    np.testing.assert_allclose(model.slope(step), -multiplier * step, atol=1e-6)
    assert multiplier >= max(0, -np.linalg.eigvalsh(model.hessian)[0]) - 1e-6


def test_the_hard_case_leaves_the_saddle():
    step = minimise(Quadratic(np.array([0.0, 1.0]), np.diag([-1.0, 1.0])), -np.ones(2), np.ones(2))
    np.testing.assert_allclose([abs(step[0]), step[1]], [0.75**0.5, -0.5], atol=1e-8)


FRONT = np.array([[0.0, 1.0], [0.3, 0.6], [0.3 + 0.06, 0.52], [1.0, 0.0]])
LAST_GAP = np.hypot(0.64, 0.52)


def test_isolation_by_hand_and_in_any_units():
    by_hand = [2 * 0.5, 0.5 + 0.1, 0.1 + LAST_GAP, 2 * LAST_GAP]
    np.testing.assert_allclose(isolation(FRONT), by_hand)
    np.testing.assert_allclose(isolation(FRONT * [1e6, 1e-3] + 7), by_hand)


@pytest.mark.parametrize(
    ("radii", "min_isolation", "row"),
    [
        ([0.2, 0.1, 0.1, 0.1], 0.001, 3),  # the most isolated
        ([0.2, 0.1, 0.1, 0.1], 5.0, 0),  # all are close: the end with the larger radius
        ([0.1, 0.1, 0.1, 0.2], 5.0, 3),
        ([0.01, 0.1, 0.1, 0.01], 5.0, 2),  # both ends have converged
        ([0.1, 0.1, 0.1, 0.01], 0.001, 0),
        ([0.01, 0.01, 0.01, 0.01], 0.001, None),
    ],
)
def test_the_choice_of_the_centre(radii, min_isolation, row):
    assert most_isolated(FRONT, np.array(radii), min_isolation, 0.01) == row


def test_with_much_noise_the_third_function_is_the_papers():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(1, 40, 2)) * [5, 500] + rng.normal(size=(9, 1, 2)) * [0.1, 10]
    r = Y[0].mean(axis=0)
    f3 = [-np.mean([(max(r[0] - a, 0) * max(r[1] - b, 0)) ** 2 for a, b in y]) for y in Y]
    changes = np.subtract(f3, f3[0])
    np.testing.assert_allclose(Functions(Y)(Y)[:, 2], changes / np.abs(changes).max())


@pytest.mark.parametrize("noise", [[[0, 0]], [[9, -9], [-9, 9]]], ids=["none", "opposed"])
def test_where_the_papers_product_vanishes_the_third_function_still_has_a_slope(noise):
    Y = np.array([0.0, -0.1, 0.1])[:, None, None] + np.array(noise)
    centre, better, worse = Functions(Y)(Y)[:, 2]
    assert better < centre < worse


def test_failures_are_filled_from_the_same_stream_at_other_points():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(9, 1, 2)) + 100 * rng.normal(size=(1, 10, 2))
    Y = np.where(rng.random((9, 10, 1)) < 0.2, np.nan, whole)
    np.testing.assert_allclose(fill_failures(Y, common=True), whole, atol=1e-6)
    np.testing.assert_allclose(fill_failures(Y, common=False).mean(axis=1), np.nanmean(Y, axis=1))

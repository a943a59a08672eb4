import pickle

import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.variable import Choice
from pymoo.optimize import minimize
from sklearn.exceptions import NotFittedError

from mosimopt import MMOBA, EqualAllocation, RandomSearch, confirm
from mosimopt.problems import (
    AdditiveNoise,
    DesignSet,
    FonsecaFleming,
    SimulationProblem,
    SixteenDesigns,
    ThreeDesigns,
)
from tests.catalogue import MIXED, TRIAGE, clinic

NOISY = AdditiveNoise(FonsecaFleming(), sigma=0.05)
POINTS = np.array([[0.0, 0.0], [0.5, 0.5], [1.0, -1.0]])
CLINIC = SimulationProblem(clinic, MIXED, {"wait": "min", "served": "max"}, ["overtime"])
PLANS = [
    {"nurses": n, "slot": 10.5, "triage": TRIAGE[n % 2], "late": n > 5, "rooms": 3}
    for n in (2, 7, 11)
]


@pytest.mark.parametrize(
    "X",
    [
        POINTS,
        POINTS.tolist(),
        [{"x2": b, "x1": a} for a, b in POINTS],
        pd.DataFrame(
            {"note": list("abc"), "x2": POINTS[:, 1], "x1": POINTS[:, 0]}, index=[9, 4, 7]
        ),
    ],
    ids=["array", "lists", "dicts", "frame"],
)
def test_takes_every_form_of_points(X):
    np.testing.assert_array_equal(DesignSet(NOISY, X).X, POINTS)


@pytest.mark.parametrize("X", [PLANS, pd.DataFrame(PLANS)], ids=["dicts", "frame"])
def test_named_variables_reach_the_simulator_in_their_own_types(X):
    problem = DesignSet(CLINIC, X)
    assert problem.X.tolist() == PLANS
    result = MMOBA(max_evals=60, random_state=0).fit(problem).result_
    assert result.indices.tolist() == [1] and result.X.tolist() == [PLANS[1]]
    assert result.designs.F[1, 1] == pytest.approx(100 + 480 / 10.5 + 5, abs=1)


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
def test_one_variable_takes_a_flat_list(kind):
    assert DesignSet(FonsecaFleming(1), kind([0.5, 2, 1])).X.tolist() == [[0.5], [2], [1]]
    rules = SimulationProblem(lambda x, rng: [0, 0], {"rule": Choice(options=["ab", "cd"])}, 2)
    assert DesignSet(rules, kind(["cd", "ab"])).X.tolist() == [{"rule": "cd"}, {"rule": "ab"}]


def test_follows_a_search():
    search = RandomSearch(max_evals=200, random_state=0).fit(NOISY)
    for source in (search, search.result_, search.result_.to_frame()):
        np.testing.assert_array_equal(DesignSet(NOISY, source).X, search.result_.X)
    res = minimize(FonsecaFleming(), NSGA2(pop_size=10), ("n_gen", 2), seed=0)
    np.testing.assert_array_equal(DesignSet(NOISY, res).X, res.X)


def test_a_selection_can_be_narrowed_and_confirmed():
    problem = SixteenDesigns()
    first = MMOBA(max_evals=200, random_state=0).fit(problem).result_
    np.testing.assert_array_equal(confirm(first, problem, 5, random_state=0).indices, first.indices)
    second = EqualAllocation(max_evals=100, random_state=0).fit(DesignSet(problem, first)).result_
    np.testing.assert_array_equal(second.designs.X[:, 0], first.indices)


def test_is_not_touched_by_later_changes_to_its_input():
    X = POINTS.copy()
    problem = pickle.loads(pickle.dumps(DesignSet(NOISY, X)))
    X += 1
    seen = RandomSearch(max_evals=50, random_state=0).fit(problem).result_.observations
    np.testing.assert_array_equal(np.unique(seen[["x1", "x2"]], axis=0), POINTS)


def test_its_front_is_that_of_its_designs():
    problem = DesignSet(NOISY, [*POINTS, POINTS[0]])
    truth = FonsecaFleming().evaluate(POINTS[:2])
    np.testing.assert_allclose(np.sort(problem.pareto_front(), axis=0), np.sort(truth, axis=0))
    assert DesignSet(CLINIC, PLANS).pareto_front() is None


@pytest.mark.parametrize(
    ("X", "error", "words"),
    [
        ([], ValueError, "at least one design"),
        ([[0, 0, 0]], ValueError, "2 values each"),
        ([[0, 0], [0, 9]], ValueError, "Point 1 has 'x2' = 9"),
        ([[np.nan, 0]], ValueError, "'x1' = nan"),
        ([{"x1": 0}], ValueError, "no value for .'x2'."),
        ({(0, 0), (1, 1)}, TypeError, "is a set"),
        (None, TypeError, "must be an array"),
        (RandomSearch(), NotFittedError, "not fitted"),
    ],
)
def test_refuses_bad_candidates(X, error, words):
    with pytest.raises(error, match=words):
        DesignSet(NOISY, X)


@pytest.mark.parametrize(
    ("problem", "sigma", "column_sums", "n_optimal"),
    [(ThreeDesigns(), 5, (9, 8), 2), (SixteenDesigns(), 2, (77.6, 75.4), 7)],
)
def test_the_papers_problems(problem, sigma, column_sums, n_optimal):
    truth, n = problem.expected(problem.X), 4000
    np.testing.assert_allclose(truth.sum(axis=0), column_sums)
    np.testing.assert_array_equal(problem.pareto_front(), truth[:n_optimal])
    X = np.resize(problem.X, (n, 1))
    noise = problem.simulate(X, np.arange(n)) - problem.expected(X)
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=4 * sigma / np.sqrt(n))
    np.testing.assert_allclose(noise.std(axis=0), sigma, atol=4 * sigma / np.sqrt(2 * n))
    assert abs(np.corrcoef(noise.T)[0, 1]) < 4 / np.sqrt(n)

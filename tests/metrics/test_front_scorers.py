import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from mosimopt import RandomSearch
from mosimopt.exceptions import DataWarning
from mosimopt.metrics import GD, M1, M2, M3, FrontError, Hypervolume, IGDPlus
from mosimopt.plotting import plot_front
from mosimopt.problems import AdditiveNoise, SimulationProblem
from tests.plotting.drawn import new_axes

FRONT = [[0, 8], [4, 4], [8, 0]]
F = [[0, 9], [7, 8], [8, 0], [8, 0]]  # at distances 1, 5, 0 and 0


@pytest.mark.parametrize(
    ("scorer", "value"),
    [
        (M1(front=FRONT), 6 / 4),
        (GD(front=FRONT), 26**0.5 / 4),
        (M2(), 10 / 3),
        (M2(threshold=8), 8 / 3),
        (M3(), 145**0.25),
        (IGDPlus(front=FRONT), (1 + 4 + 0) / 3),
        (FrontError(front=FRONT), (1 + 4 + 0) / 3 / 8),
        (Hypervolume(reference_point=[10, 10]), 7 * 1 + 1 * 2 + 2 * 10),
        (Hypervolume(front=FRONT), 1 * 0.8 + 0.8 * 8.8),
    ],
)
def test_values_worked_out_on_paper(scorer, value):
    assert scorer(F) == pytest.approx(value)
    assert scorer.greater_is_better == isinstance(scorer, M2 | M3 | Hypervolume)


@given(st.integers(0, 999), st.integers(1, 4))
def test_front_error_equals_brute_force_in_any_units(seed, m):
    rng = np.random.default_rng(seed)
    front, found = rng.random((9, m)), rng.random((6, m)) + 0.2
    a, z = found / np.ptp(front, axis=0), front / np.ptp(front, axis=0)
    units = 10.0 ** rng.integers(-6, 6, m)
    shortfall = np.linalg.norm(np.maximum(a[:, None] - z, 0), axis=2)
    expected = max(shortfall.min(axis=1).mean(), shortfall.min(axis=0).mean())
    assert FrontError()(found * units, front=front * units) == pytest.approx(expected)


def test_true_values_are_judged_unless_estimates_are_asked_for():
    zdt = get_problem("zdt1", n_var=2)
    problem = AdditiveNoise(zdt, 0.5)
    optimizer = RandomSearch(max_evals=100, random_state=0).fit(problem)
    result = optimizer.result_
    assert M1()(optimizer, problem) == M1()(zdt.evaluate(result.X), problem)
    assert M1(on="estimated")(result, problem) == M1()(result.F, problem) != M1()(result, problem)


@pytest.mark.parametrize("name", ["zdt1", "zdt3", "dtlz2"])
def test_points_on_the_front_score_almost_zero(name):
    problem = get_problem(name, n_var=4)
    X = np.full((50, 4), 0.5 if name == "dtlz2" else 0.0)
    X[:, 0] = np.linspace(0.01, 0.08, 50)
    assert M1()(problem.evaluate(X), problem) < (0.01 if name == "dtlz2" else 2e-4)
    assert not getattr(problem, "cache", None)


def test_unknown_truth_is_estimated_afresh_in_the_users_signs_and_infeasible_ones_left_out():
    def level(x):
        """Steps of 0.1, none so near the limit that its feasibility is in doubt."""
        return (np.floor(10 * x) + 0.5) / 10

    def problem(sigma, limit=0.5):
        return SimulationProblem(
            lambda x, rng: level(x[0]) - np.array([0, 0, limit]) + rng.normal(0, sigma, 3),
            [(0, 1)],
            {"cost": "min", "gain": "max"},
            ["limit"],
        )

    result = RandomSearch(max_evals=60, random_state=0).fit(problem(0.1, limit=9)).result_
    x = level(result.X[result.X[:, 0] < 0.5])
    assert 0 < len(x) < len(result.X)
    scorer = Hypervolume(reference_point=[1, 0])
    exact = Hypervolume(reference_point=[1, 0])(np.hstack([x, -x]))
    assert scorer(result, problem(0)) == pytest.approx(exact)
    assert scorer(result, problem(0.01)) == pytest.approx(exact, abs=4 * 0.001)


def test_nothing_scores_worst():
    nothing = np.empty((0, 2))
    assert (FrontError(front=FRONT)(nothing), M3()(nothing)) == (np.inf, 0)


def test_bad_input():
    problem = SimulationProblem(lambda x, rng: x, [(0, 1)] * 2, 2)
    result = RandomSearch(max_evals=5).fit(problem).result_
    for call, words in [
        (lambda: M1()(result, problem), "front of SimulationProblem.* is not known.*front="),
        (lambda: M1()(F), "needs a true front"),
        (lambda: M3()(result), "needs the problem"),
        (lambda: M1(front=[[1, 2, 3]])(F), "2 columns"),
        (lambda: M3()([[np.nan, 1]]), "NaN"),
        (lambda: M3(front=FRONT), "no effect"),
        (lambda: M1(front="pool"), "front must be"),
        (lambda: M1(front="pooled")(F), "needs the runs of compare"),
        (lambda: M1(front={"a": FRONT})(F), "front is a dict"),
        (lambda: Hypervolume(reference_point={"a": [1, 1]})(F), "reference_point is a dict"),
        (lambda: M1(on="truth"), "on must be"),
        (lambda: Hypervolume(reference_point=[1])(F), "2 finite values"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


PLANT = SimulationProblem(
    lambda x, rng: {"cost": 50 + 100 * x[0], "output": 80 * x[0] ** 0.5 * (1 - x[1] / 2)},
    [(0, 1)] * 2,
    {"cost": "min", "output": "max"},
)
OF_PLANT = [
    Hypervolume(reference_point=[160, 0]),
    IGDPlus(front=[[50, 0], [75, 40], [150, 80]]),
    Hypervolume(front=[[50, 0], [150, 80]]),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("algorithm", [NSGA2(pop_size=10), RandomSearch().to_pymoo()])
def test_what_minimize_returns_is_scored_and_plotted_in_the_users_signs(algorithm):
    res = minimize(PLANT, algorithm, ("n_eval", 30), seed=0, save_history=True)
    for scorer in OF_PLANT:
        expected = scorer(res.F * [1, -1], PLANT)
        assert scorer(res, PLANT) == pytest.approx(expected)
        assert scorer(res.history[-1], PLANT) == pytest.approx(expected)
        with pytest.warns(DataWarning, match="negated.*pass res itself"):
            scorer(res.F, PLANT)
    low, high = plot_front(res, confidence=None, ax=new_axes()).dataLim.intervaly
    assert (low, high) == pytest.approx((-res.F[:, 1].max(), -res.F[:, 1].min()))


def test_a_run_of_pymoos_that_found_nothing_feasible_scores_worst():
    problem = SimulationProblem(lambda x, rng: [x[0], -x[0], 1], [(0, 1)], 2, 1)
    res = minimize(problem, NSGA2(pop_size=4), ("n_gen", 1), seed=0)
    assert M1(front=FRONT)(res, problem) == np.inf


def test_a_volume_of_zero_says_why():
    with pytest.warns(DataWarning, match="better than the reference point"):
        assert Hypervolume(reference_point=[1, 1])([[0, 2], [2, 0]]) == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scorer", [M1, GD])
def test_a_sparse_front_is_named_only_where_its_spacing_hides_the_distance(scorer):
    rng = np.random.default_rng(0)
    front, found = np.split(rng.dirichlet(np.ones(6), 520), [500])
    with pytest.warns(DataWarning, match="reference front are .* apart"):
        scorer(front=front)(found)
    assert scorer(front=front)(found + 1) > scorer(front=front)(front[:5]) == 0

import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from mosimopt.problems import AdditiveNoise, FonsecaFleming, Kursawe, MultiplicativeNoise
from tests.catalogue import HiddenNoise

N = 20_000
ZDT = get_problem("zdt1", n_var=2)
POINT = np.tile([0.25, 0.0], (N, 1))  # where ZDT1 is (0.25, 0.5)


@pytest.mark.parametrize(
    ("problem", "sd", "correlation"),
    [
        (AdditiveNoise(ZDT, [0.1, 2], random_state=0), [0.1, 2], 0),
        (MultiplicativeNoise(ZDT, 0.1, random_state=0), [0.025, 0.05], 0),
        (AdditiveNoise(ZDT, lambda x: 4 * x[0], correlation=-0.6, random_state=0), [1, 1], -0.6),
        (AdditiveNoise(ZDT, 1, correlation=[[1, 1], [1, 1]], random_state=0), [1, 1], 1),
        (AdditiveNoise(AdditiveNoise(ZDT, 3), 4, random_state=0), [5, 5], 0),
    ],
)
def test_noise_has_the_stated_moments(problem, sd, correlation):
    F = problem.evaluate(POINT)
    np.testing.assert_array_equal(problem.expected(POINT[0]), [[0.25, 0.5]])
    assert (np.abs(F.mean(axis=0) - [0.25, 0.5]) < 4 * np.array(sd) / np.sqrt(N)).all()
    np.testing.assert_allclose(F.std(axis=0), sd, rtol=4 / np.sqrt(2 * N))
    assert np.corrcoef(F.T)[0, 1] == pytest.approx(correlation, abs=4 / np.sqrt(N))


def test_constraints_are_noisy_only_on_request():
    bnh, X = get_problem("bnh"), np.ones((N, 2))
    truth = bnh.evaluate(X)[1]
    np.testing.assert_array_equal(AdditiveNoise(bnh, 1).evaluate(X)[1], truth)
    noisy = AdditiveNoise(bnh, 1, constraint_sigma=[0, 2], random_state=0)
    np.testing.assert_allclose((noisy.evaluate(X)[1] - truth).std(axis=0), [0, 2], rtol=0.02)
    np.testing.assert_array_equal(noisy.expected_constraints(X), truth)


def test_its_own_seed_serves_pymoo():
    def front(seed):
        problem = MultiplicativeNoise(ZDT, 0.1, random_state=seed)
        return minimize(problem, NSGA2(pop_size=10), ("n_gen", 3), seed=0).F.tolist()

    assert front(1) == front(1) != front(2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sigma": -1}, "not negative"),
        ({"sigma": [1, 2, 3]}, "one for each objective"),
        ({"sigma": 1, "correlation": 1.5}, "correlation"),
        ({"sigma": 1, "correlation": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"sigma": 1, "constraint_sigma": 1}, "no constraints"),
    ],
)
def test_bad_noise_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        AdditiveNoise(ZDT, **arguments)


def test_noise_around_hidden_noise_claims_no_truth():
    with pytest.raises(ValueError, match="not known"):
        AdditiveNoise(HiddenNoise(), 0.1).expected([[0, 0]])


def test_the_front_is_dense_whatever_pymoo_has_cached():
    inner = get_problem("zdt2", n_var=3)
    assert len(inner.pareto_front()) == 100
    assert len(AdditiveNoise(inner, 0.1).pareto_front()) == 10_000
    assert len(inner.pareto_front()) == 100


@pytest.mark.parametrize("n", [1, 2, 10])
def test_fonseca_fleming_has_its_closed_form_front(n):
    f1, f2 = FonsecaFleming(n).pareto_front().T
    np.testing.assert_allclose(np.sqrt(-np.log1p(-f1)) + np.sqrt(-np.log1p(-f2)), 2)
    assert (f1[0], f1[-1]) == pytest.approx((0, 1 - np.exp(-4)))


def test_kursawe_equals_pymoos_and_no_point_beats_its_front():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(-5, 5, (200_000, 3)), rng.uniform(-1.4, 0.1, (200_000, 3))])
    X[::3] *= rng.integers(0, 2, X[::3].shape)
    F, front = Kursawe().evaluate(X), Kursawe().pareto_front()
    np.testing.assert_allclose(F, get_problem("kursawe").evaluate(X), atol=1e-12)
    reached = np.searchsorted(front[:, 0], F[:, 0] + 0.005, side="right") - 1
    assert (front[reached, 1] <= F[:, 1] + 0.01).all()
    assert front[0].tolist() == [-20, 0]
    assert (np.diff(front[:, 0]) > 0.1).sum() == 3

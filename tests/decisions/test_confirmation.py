import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError

from mosimopt import RandomSearch, confirm
from mosimopt.problems import AdditiveNoise, FonsecaFleming, SimulationProblem


class Line(FonsecaFleming):
    def _objectives(self, X):
        return np.column_stack([X[:, 0], -X[:, 0]])


@pytest.mark.parametrize("n_replications", [3, 50])
def test_intervals_cover_the_truth_95_percent_of_the_time(n_replications):
    source = RandomSearch(max_evals=2000, random_state=0).fit(Line())
    fresh = confirm(source, AdditiveNoise(Line(), 2.0), n_replications, random_state=0)
    low, high = fresh.interval()
    truth = Line().expected(fresh.X)
    assert truth.size == 4000  # so the coverage has a standard error of 0.0034
    assert ((low <= truth) & (truth <= high)).mean() == pytest.approx(0.95, abs=0.012)
    if n_replications == 50:
        assert 0.93 <= (np.abs(fresh.F - truth) <= 1.96 * fresh.F_se).mean() <= 0.97


def test_selection_flatters_and_confirmation_does_not_even_under_the_same_seed():
    problem = AdditiveNoise(FonsecaFleming(), 1.0)
    optimizer = RandomSearch(max_evals=500, random_state=0).fit(problem)
    found, fresh = optimizer.result_, confirm(optimizer, problem, 20, random_state=0)
    truth = problem.expected(found.X)
    np.testing.assert_array_equal(fresh.X, found.X)
    assert (found.F - truth).mean() < -1
    assert abs((fresh.F - truth).mean()) < 3 / np.sqrt(20 * truth.size)
    assert not set(fresh.observations["seed"]) & set(found.observations["seed"])
    assert fresh.n_evals == 20 * len(found.X)


def test_probabilities_match_the_closed_form_for_two_solutions():
    def problem(sigma):
        return SimulationProblem(
            lambda x, rng: np.array([x[0], x[0]]) + rng.normal(0, sigma, 2),
            [(0, 1)],
            {"cost": "min", "gain": "max"},
        )

    source = RandomSearch(max_evals=2, random_state=0).fit(problem(0))
    fresh = confirm(source, problem(8), 400, random_state=0)
    better = stats.norm.cdf((fresh.F[0] - fresh.F[1]) * [1, -1] / np.hypot(*fresh.F_se))
    expected = [1 - better.prod(), 1 - (1 - better).prod()]
    np.testing.assert_allclose(fresh.p_nondominated, expected, atol=4 * 0.5 / np.sqrt(2000))


def test_a_solution_that_turns_out_infeasible_is_shown_as_such():
    def problem(limit):
        return SimulationProblem(lambda x, rng: [x[0], -x[0], limit], [(0, 1)], 2, 1)

    fresh = confirm(RandomSearch(max_evals=5).fit(problem(-1)), problem(1), 2)
    assert len(fresh.X) == 5 and not fresh.feasible and not fresh.p_nondominated.any()


def test_bad_input():
    problem = FonsecaFleming()
    with pytest.raises(NotFittedError):
        confirm(RandomSearch(), problem)
    fitted = RandomSearch(max_evals=5).fit(problem)
    with pytest.raises(ValueError, match="n_replications"):
        confirm(fitted, problem, 1)
    with pytest.raises(ValueError, match="3 values each"):
        confirm(fitted, FonsecaFleming(3))


def test_confirming_ends_by_its_own_rule():
    problem = FonsecaFleming()
    assert confirm(RandomSearch(max_evals=5).fit(problem), problem, 2).stop_reason == "converged"

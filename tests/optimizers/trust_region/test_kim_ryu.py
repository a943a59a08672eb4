"""The test problem of Kim and Ryu (2011)."""

import moocore
import numpy as np
from scipy import stats

from mosimopt.problems import KimRyu


def test_expected_values_agree_with_simulation():
    problem, n = KimRyu(), 100_000
    for x in ([5.0, 5.0], [2.0, 1.0], [-3.0, 8.0]):
        Y = problem.simulate(np.tile(x, (n, 1)), np.arange(n))
        assert (np.abs(Y.mean(axis=0) - problem.expected([x])[0]) < 4 * stats.sem(Y)).all()


def test_the_noise_is_chi_square_and_common_to_all_points():
    seeds = np.arange(5000)
    at_0, at_1 = (KimRyu().simulate(np.tile([0.0, x], (5000, 1)), seeds)[:, 1] for x in (0, 1))
    c = np.sqrt(at_0) / 6
    assert stats.kstest(c, stats.chi2(1).cdf).pvalue > 0.001
    np.testing.assert_allclose(at_1, (1 - 6 * c) ** 2, atol=1e-9)


def test_the_front_is_that_of_the_papers_grid():
    problem = KimRyu()
    grid = np.stack(np.meshgrid(np.linspace(-2, 2, 401), np.linspace(0, 7, 701)), axis=-1)
    best = moocore.filter_dominated(problem.expected(grid.reshape(-1, 2)))
    front = problem.pareto_front()
    assert moocore.igd(front, ref=best) < 0.005 and moocore.igd(best, ref=front) < 0.02
    assert moocore.is_nondominated(np.vstack([front, best + 1e-9]))[: len(front)].all()

"""Models corrected by data, against Monte Carlo."""

import numpy as np
import pytest

from mosimopt.models.calibration import updated_inflation
from mosimopt.models.reconciliation import Belief, reconcile
from mosimopt.models.shrinkage import shrink


def test_a_surprise_overrules_the_model_only_once_it_is_replicated():
    zeros, ones = np.zeros(3), np.ones(3)
    mean, _ = shrink(zeros, zeros, zeros, np.array([2.0, 8, 8]), ones, n=np.array([4, 1, 4]))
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


@pytest.mark.parametrize("factor", [1, 8, 60])
def test_the_inflation_finds_the_factor_by_which_a_variance_is_understated(factor):
    rng, variance, noise = np.random.default_rng(0), np.full((2000, 1), 2.0), np.ones((2000, 1))
    errors = np.sqrt(factor * variance + noise) * rng.standard_t(8, (2000, 1))
    (found,) = updated_inflation(np.ones(1), errors, variance, noise)
    assert abs(np.log(found / factor)) < 0.34  # one step of the grid

"""When a selection is correct, and how probable that is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mosimopt.statistics.pareto import is_correct, probability_correct, probability_nondominated
from mosimopt.statistics.student import Student
from tests.optimizers.selection.tables import pareto_sets

shapes = {"seed": st.integers(0, 2**32), "n_obj": st.integers(1, 3), "n_constr": st.integers(0, 1)}


def stack_of_truths(seed, width):
    """Thirty tables that differ a little, with many ties."""
    rng = np.random.default_rng(seed)
    base = 2 * rng.normal(size=(rng.integers(1, 7), width))
    return (base + 0.4 * rng.normal(size=(30, *base.shape))).round()


@given(**shapes)
def test_without_a_margin_only_the_pareto_set_is_correct(seed, n_obj, n_constr):
    truths = stack_of_truths(seed, n_obj + n_constr)
    sets = pareto_sets(truths, n_obj)
    expected = (sets == sets[0]).all(axis=1)
    np.testing.assert_array_equal(is_correct(truths, sets[0], np.zeros(n_obj)), expected)


@given(**shapes)
def test_a_margin_follows_its_definition(seed, n_obj, n_constr):
    truths, margin = stack_of_truths(seed, n_obj + n_constr), np.array([1.5, 0, 1])[:n_obj]
    chosen = pareto_sets(truths[0], n_obj)

    def beats(a, b):
        return all(a <= b) and any(a < b)

    def good(truth):
        F, feasible = truth[:, :n_obj], (truth[:, n_obj:] <= 0).all(axis=1)
        return (
            feasible[chosen].all()
            and not any(beats(f + margin, s) for s in F[chosen] for f in F[feasible])
            and all(any(beats(s - margin, f) for s in F[chosen]) for f in F[feasible & ~chosen])
        )

    assert is_correct(truths, chosen, margin).tolist() == [good(truth) for truth in truths]


@pytest.mark.parametrize("margin", [0.0, 0.4])
def test_the_estimate_agrees_with_a_closed_form(margin):
    truth = Student(np.array([[0.0], [1.0]]), np.array([[0.0], [1.5]]), np.array([4, 4]))
    arguments, n = (truth, np.array([True, False]), np.array([margin])), 10_000
    expected = stats.t.cdf((1 + margin) / 1.5, 4)
    p = probability_correct(*arguments, np.random.default_rng(0), n)
    assert p == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / n))
    assert probability_correct(*arguments, np.random.default_rng(0), n, at_least=p) == p
    assert probability_correct(*arguments, np.random.default_rng(0), n, at_least=p + 1e-4) == 0


@pytest.mark.parametrize("m", [5, 80])
def test_the_probability_of_being_optimal_counts_pareto_sets(m):
    mean = np.random.default_rng(0).normal(size=(m, 3))
    law = Student(mean, np.full(mean.shape, 0.5), np.full(m, 6))
    draws = np.concatenate(list(law.draws(np.random.default_rng(1), 300)))
    p = probability_nondominated(law, 2, np.random.default_rng(1), 300)
    np.testing.assert_allclose(p, pareto_sets(draws, 2).mean(axis=0))

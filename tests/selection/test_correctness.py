"""When a selection is correct, the estimate of how probable that is, and the scorer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mosimopt import MMOBA, EqualAllocation, RandomSearch, compare
from mosimopt.core.dominance import probability_nondominated, student_draws
from mosimopt.metrics import CorrectSelection
from mosimopt.optimizers.selection.correctness import is_correct, probability_correct
from mosimopt.optimizers.selection.orthants import Student
from mosimopt.problems import FonsecaFleming, Infeasible, ThreeDesigns
from mosimopt.problems._branke_zhang import TabledDesigns
from tests.selection.tables import numbered, pareto_sets, tabled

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
    law = (mean, np.full(mean.shape, 0.5), np.full(m, 6))
    draws = np.concatenate(list(student_draws(*law, np.random.default_rng(1), 300)))
    p = probability_nondominated(*law, 2, np.random.default_rng(1), 300)
    np.testing.assert_allclose(p, pareto_sets(draws, 2).mean(axis=0))


def returning(rows, table):
    """A result that holds the given rows of a table."""
    table = [[i, -i] if i in rows else [99, 99] for i in range(len(table))]
    return EqualAllocation(max_evals=5 * len(table)).fit(TabledDesigns(table, 0.0)).result_


@pytest.mark.parametrize(
    ("rows", "indifference", "score"),
    [
        ([0, 1], 0, 1),
        ([0], 0, 0),
        ([0, 1, 2], 0, 0),
        ([0, 1, 2], 0.2, 1),
        ([0, 2], 0.2, 1),
        ([0, 2], [0.2, 0], 0),
        ([0, 1, 3], 0.2, 0),
        ([1, 2], 0.2, 0),
    ],
)
def test_the_scorer_judges_the_truth(rows, indifference, score):
    table = [[0, 2], [1, 1], [1.1, 1.1], [3, 3]]
    scorer = CorrectSelection(indifference=indifference)
    assert scorer(returning(rows, table), TabledDesigns(table, 1.0)) == score


def test_the_scorer_estimates_an_unknown_truth_with_signs_constraints_and_duplicates():
    table = [[0, 0, -1], [1, 1, -1], [2, 0, -1], [-1, 5, 1]]
    problem = tabled(table, 0.05, {"a": "min", "b": "max"}, 1, rows=[0, 1, 2, 3, 1])
    result = MMOBA(max_evals=40, random_state=0).fit(problem).result_
    assert result.indices.tolist() == [0, 1, 4]
    scorer = CorrectSelection(n_replications=20)
    assert scorer(result, problem) == 1
    assert scorer(result.choose(best="a"), problem) == 0


def test_the_scorer_leaves_out_designs_that_are_declared_infeasible():
    def simulate(i, rng):
        if i == 0:
            raise Infeasible
        return [i, i]

    problem = numbered(simulate, 3)
    assert CorrectSelection()(MMOBA(max_evals=30).fit(problem), problem) == 1
    assert CorrectSelection()(MMOBA(max_evals=30).fit(tabled(np.zeros((3, 2)), 0)), problem) == 0


def test_the_scorer_serves_any_optimizer_in_compare():
    runs = compare(
        {"mmoba": MMOBA(), "random": RandomSearch()},
        {"easy": TabledDesigns([[0, 1], [1, 0], [2, 2]], 0.01)},
        scoring={"correct": CorrectSelection()},
        n_runs=2,
        max_evals=50,
        random_state=0,
    )
    assert runs.to_frame()["correct"].tolist() == [1, 1, 1, 1]


def test_the_scorer_refuses_bad_input():
    result = MMOBA(max_evals=15).fit(ThreeDesigns()).result_
    with pytest.raises(ValueError, match="finite set of designs"):
        CorrectSelection()(result, FonsecaFleming())
    with pytest.raises(ValueError, match="each of the 2 objectives"):
        CorrectSelection(indifference=[1, 1, 1])(result, ThreeDesigns())
    with pytest.raises(ValueError, match="indifference must be"):
        CorrectSelection(indifference=-1)

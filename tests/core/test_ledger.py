import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosimopt import RandomSearch
from mosimopt.core import ledger as ledger_module
from mosimopt.core.dominance import best_rows, nondominated
from mosimopt.core.ledger import FAILED, INFEASIBLE, OK, Ledger
from mosimopt.problems import AdditiveNoise, FonsecaFleming


def add(ledger, X, values, status):
    ledger.add(ledger.intern(X), np.zeros(len(X), dtype=np.uint64), values, status)


@given(st.integers(0, 999), st.lists(st.integers(1, 30), min_size=1, max_size=5))
def test_running_moments_equal_numpys_however_the_rows_arrive(seed, sizes):
    rng, n = np.random.default_rng(seed), sum(sizes)
    X = rng.integers(0, 3, (n, 2)).astype(float)
    values = np.column_stack([1e8 + rng.normal(size=n), np.full(n, 0.1)])
    status = rng.choice([OK, FAILED, INFEASIBLE], n, p=[0.85, 0.13, 0.02]).astype(np.int8)
    ledger = Ledger(2, 2)
    for rows in np.split(np.arange(n), np.cumsum(sizes)[:-1]):
        add(ledger, X[rows], values[rows], status[rows])
    assert len(ledger) == len(np.unique(X, axis=0))
    for i, x in enumerate(ledger.X):
        here = (x == X).all(axis=1)
        mine = values[here & (status == OK)]
        assert ledger.attempts[i] == here.sum()
        if (status[here] == INFEASIBLE).any() or not len(mine):
            assert np.isnan(ledger.mean[i]).all()
            continue
        assert ledger.mean[i, 0] == pytest.approx(mine[:, 0].mean(), abs=1e-6)
        assert ledger.mean[i, 1] == 0.1
        if len(mine) > 1:
            assert ledger.variance()[i, 0] == pytest.approx(mine[:, 0].var(ddof=1), abs=1e-6)
            assert ledger.variance()[i, 1] == 0


def test_negative_zero_is_the_same_point():
    assert Ledger(1, 1).intern(np.array([[0.0], [-0.0]])).tolist() == [0, 0]


def test_a_long_run_keeps_one_row_a_point(monkeypatch):
    problem = AdditiveNoise(FonsecaFleming(), 1.0)
    optimizer = RandomSearch(n_replications=4, max_evals=400, random_state=0)
    raw = optimizer.fit(problem).result_.observations
    monkeypatch.setattr(ledger_module, "MAX_LOGGED", 300)
    pooled = optimizer.fit(problem).result_.observations
    assert (pooled["n_replications"] == 4).all()
    np.testing.assert_allclose(pooled["f1"], raw.groupby("x1", sort=False)["f1"].mean())


def brute_force(F):
    return np.array([not ((f >= F).all(axis=1) & (f > F).any(axis=1)).any() for f in F])


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 40))
def test_dominance_equals_brute_force_with_ties(seed, m, n):
    F = np.random.default_rng(seed).integers(0, 4, (n, m)).astype(float)
    np.testing.assert_array_equal(nondominated(F), brute_force(F))


def test_the_sieve_for_many_rows_equals_brute_force():
    rng = np.random.default_rng(0)
    f = rng.integers(0, 60, 9000)
    F = np.column_stack([f, 60 - f + rng.integers(0, 90, 9000)]).astype(float)
    distinct, back = np.unique(F, axis=0, return_inverse=True)
    np.testing.assert_array_equal(nondominated(F), brute_force(distinct)[back.ravel()])


def test_feasible_rows_come_first_and_else_the_least_infeasible():
    values = np.array([[0, 0, 1], [5, 5, 0], [6, 6, -1], [np.nan] * 3, [1, 1, 0.5]])
    assert best_rows(values, 2).tolist() == [1]
    assert best_rows(values[[0, 3, 4]], 2).tolist() == [2]

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

from mosimopt import RTEA, RandomSearch
from mosimopt.core.ledger import FAILED, INFEASIBLE, OK, Ledger
from mosimopt.metrics import FrontError
from mosimopt.optimizers.baselines.rtea import _Archive
from mosimopt.problems import AdditiveNoise, FonsecaFleming, MultiplicativeNoise, SimulationProblem


def brute_force(values, n_obj):
    def dominates(a, b):
        excess_a, excess_b = (np.maximum(v[n_obj:], 0).sum() for v in (a, b))
        if excess_a != excess_b:
            return excess_a < excess_b
        return all(a[:n_obj] <= b[:n_obj]) and any(a[:n_obj] < b[:n_obj])

    usable = [i for i, row in enumerate(values) if not np.isnan(row).any()]
    return [i for i in usable if not any(dominates(values[j], values[i]) for j in usable)]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), n_obj=st.integers(1, 4), n_constr=st.integers(0, 2))
def test_archive_equals_brute_force_while_means_move(seed, n_obj, n_constr):
    rng = np.random.default_rng(seed)
    ledger = Ledger(1, n_obj + n_constr)
    archive = _Archive(ledger, n_obj)
    for _ in range(40):
        n = rng.integers(1, 5)
        ids = ledger.intern(rng.integers(15, size=(n, 1)).astype(float))
        values = rng.integers(-2, 3, size=(n, n_obj + n_constr)).astype(float)  # many ties
        status = rng.choice([OK, FAILED, INFEASIBLE], n, p=[0.87, 0.1, 0.03])
        ledger.add(ids, np.zeros(n, dtype=np.uint64), values, status)
        archive.update(ids)
        assert sorted(archive.members) == brute_force(ledger.mean, n_obj)


def noisy_ff():
    return AdditiveNoise(FonsecaFleming(n_var=2), sigma=0.05)


def test_result_is_the_front_of_all_sample_means():
    result = RTEA(max_evals=400, random_state=0).fit(noisy_ff()).result_
    calls = result.observations
    means = calls.groupby(list(calls.columns[:2]))[list(calls.columns[2:4])].mean().to_numpy()
    assert np.allclose(np.sort(result.F, axis=0), np.sort(means[brute_force(means, 2)], axis=0))


@pytest.mark.parametrize("n_resamples", [1, 3])
def test_calls_go_to_the_start_then_children_and_resamples_then_refinement(n_resamples):
    optimizer = RTEA(max_evals=400, n_initial=40, n_resamples=n_resamples, random_state=1)
    problem = noisy_ff()
    X = optimizer.fit(problem).result_.observations.iloc[:, :2]
    new = ~X.duplicated().to_numpy()
    on_bound = (X.eq(problem.xl) | X.eq(problem.xu)).any(axis=1).to_numpy()
    steps = new[40:380].reshape(-1, 1 + n_resamples)
    assert new[:40].all()
    # A child can repeat a point only by being clipped to a bound.
    assert (steps[:, 0] | on_bound[40 : 380 : 1 + n_resamples]).all()
    assert steps[:, 0].mean() > 0.9
    assert not steps[:, 1:].any()
    assert not new[380:].any()


def test_the_start_takes_at_most_half_of_a_small_budget():
    assert RTEA(max_evals=30, random_state=0).fit(noisy_ff()).result_.history[0].n_evals == 15


def test_runs_without_a_budget_until_it_is_stopped():
    optimizer = RTEA(max_evals=None, random_state=0)
    result = optimizer.fit(noisy_ff(), callback=lambda so_far: so_far.n_evals >= 250).result_
    assert [entry.n_evals for entry in result.history] == [100, 150, 200, 250]


def test_finds_the_constrained_optimum_of_mixed_variables_despite_failures():
    def simulator(x, rng):
        if rng.random() < 0.1:
            raise RuntimeError("lost")
        loss = (x["n"] - 7) ** 2 + (x["kind"] != "c") + x["on"] + x["level"]
        return loss + rng.normal(0, 0.01), 0.5 - x["level"]

    variables = {
        "n": Integer(bounds=(0, 9)),
        "kind": Choice(options=list("abcd")),
        "on": Binary(),
        "level": Real(bounds=(0, 1)),
    }
    optimizer = RTEA(max_evals=800, on_error="skip", random_state=0)
    with pytest.warns(Warning, match="lost"):
        (x,) = optimizer.fit(SimulationProblem(simulator, variables, 1, 1)).result_.X
    assert (x["n"], x["kind"], x["on"]) == (7, "c", False)
    assert 0.5 <= x["level"] < 0.55


def test_is_far_better_than_random_search_on_noisy_zdt1():
    problem = MultiplicativeNoise(get_problem("zdt1", n_var=5), sigma=0.1)
    rtea, random = (
        FrontError()(kind(max_evals=1_500, random_state=0).fit(problem), problem)
        for kind in (RTEA, RandomSearch)
    )
    assert rtea < random / 5


@pytest.mark.parametrize(
    "bad",
    [
        {"n_initial": 0},
        {"n_resamples": 0},
        {"crossover_probability": 1.1},
        {"mutation_scale": 0},
        {"refinement": 1},
    ],
)
def test_parameters_out_of_range_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=f"RTEA's {next(iter(bad))} must be"):
        RTEA(**bad).fit(noisy_ff())

import os

import pytest
from scipy import stats

from mosimopt import NSGA2Baseline, RandomSearch, compare
from mosimopt.metrics import M1, M3, FrontError
from mosimopt.problems import AdditiveNoise, FonsecaFleming, SimulationProblem
from tests.catalogue import simulated

PROBLEM = AdditiveNoise(FonsecaFleming(), 0.02)
OPTIMIZERS = {"random": RandomSearch(n_replications=20, max_evals=5), "nsga2": NSGA2Baseline()}
SETTINGS = {"n_runs": 8, "max_evals": 300, "n_checkpoints": 3, "random_state": 0}
SCORING = {"error": FrontError(), "extent": M3(), "size": lambda result, problem: len(result.X)}


@pytest.fixture(scope="module")
def runs():
    return compare(OPTIMIZERS, {"ff": PROBLEM}, scoring=SCORING, **SETTINGS)


def test_each_row_is_a_run_that_can_be_repeated_alone(runs):
    table = runs.to_frame()
    assert list(table) == ["optimizer", "problem", "run", "n_evals", "fit_time", *SCORING]
    assert len(table) == 16 and (table["n_evals"] == 300).all()
    alone = NSGA2Baseline(max_evals=300, random_state=runs.seeds[5]).fit(PROBLEM)
    assert table["error"][8 + 5] == FrontError()(alone, PROBLEM)
    along = runs.to_frame(history=True).query("optimizer == 'nsga2' and run == 5")
    assert along["budget"].tolist() == [100, 200, 300]
    assert along["error"].tolist() == [
        FrontError()(h, PROBLEM) for h in alone.result_.history[1::2]
    ]
    assert not hasattr(OPTIMIZERS["nsga2"], "result_")


def test_workers_change_no_score(runs):
    shared = compare(OPTIMIZERS, {"ff": PROBLEM}, scoring=SCORING, n_jobs=2, **SETTINGS)
    assert shared.to_frame(history=True).equals(runs.to_frame(history=True))


def test_the_summary_agrees_with_scipy(runs):
    summary = runs.summary().set_index(["scorer", "optimizer"])
    table = runs.to_frame().pivot(index="run", columns="optimizer")
    ours, theirs = table["error", "random"], table["error", "nsga2"]
    row = summary.loc["error", "random"]
    assert (row["median"], row["low"], row["high"]) == (ours.median(), ours.min(), ours.max())
    assert row["p_value"] == pytest.approx(stats.wilcoxon(ours, theirs).pvalue)
    assert summary.loc["error"]["best"].idxmax() == "nsga2"
    assert summary.loc["extent"]["best"].idxmax() == table["extent"].median().idxmax()


@pytest.mark.parametrize(
    ("fault", "n_jobs", "words"),
    [(lambda: 1 / 0, 1, "ZeroDivisionError"), (lambda: os._exit(1), 2, "process died")],
)
def test_one_failed_run_does_not_lose_the_others(fault, n_jobs, words):
    problems = {"bad": SimulationProblem(lambda x, rng: fault(), [(0, 1)], 2), "ff": PROBLEM}
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed"):
        runs = compare(
            {"r": RandomSearch()},
            problems,
            scoring={"M3": M3()},
            n_runs=1,
            max_evals=9,
            n_jobs=n_jobs,
        )
    assert runs.to_frame()["M3"].isna().tolist() == [True, False]
    assert words in runs.failures["error"][0]
    assert runs.summary()["n_runs"].tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore:Interrupted after 5 simulator")
def test_ctrl_c_keeps_the_finished_runs():
    problem, _ = simulated(RandomSearch, fails=lambda _, n: n == 26, fault=KeyboardInterrupt())
    scoring = {"M3": M3(on="estimated")}
    with pytest.warns(UserWarning, match="after 2 of 10 runs"):
        runs = compare({"r": RandomSearch()}, {"p": problem}, scoring=scoring, max_evals=10)
    assert len(runs.to_frame()) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scoring": {"M1": M1()}}, "On problem 'p'.*not known"),
        ({"max_evals": 10}, "at least 50"),
        ({"scoring": {"run": M3()}}, "cannot be named 'run'"),
        ({"scoring": {"M3": M3}}, "must be a scorer"),
        ({"n_runs": 0}, "n_runs"),
    ],
)
def test_bad_input_is_refused_before_any_call(change, words):
    problem, simulator = simulated(RandomSearch)
    optimizers = {"random": RandomSearch(), "nsga2": NSGA2Baseline()}
    with pytest.raises((ValueError, TypeError), match=words):
        compare(optimizers, {"p": problem}, **{"scoring": {"M3": M3()}, **change})
    assert simulator.calls == 0

"""The designs to run next."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from mosimopt import RandomSearch, suggest
from mosimopt.exceptions import DataWarning
from mosimopt.outputs import Worst
from mosimopt.problems import DesignSet, SimulationProblem
from mosimopt.variables import Binary, Choice, Integer, Real

pytestmark = pytest.mark.filterwarnings("error")
NAMES = list("abc")
PROBLEM = SimulationProblem(None, dict.fromkeys(NAMES, Real(bounds=(0, 1))), ["f", "g"])


def measured(table, rng):
    """The best designs have a = b, from 0.1 to 0.5 above 0.4 c."""
    a, b, c = table[NAMES].to_numpy(float).T
    f, g = ((a - k - 0.4 * c) ** 2 + (b - k - 0.4 * c) ** 2 for k in (0.1, 0.5))
    return table.assign(f=rng.normal(f, 0.01), g=rng.normal(g, 0.01))


def history(n, rng):
    return measured(pd.DataFrame(rng.random((n, 3)), columns=NAMES), rng)


MIXED = SimulationProblem(
    None,
    {
        **dict.fromkeys(NAMES, Real(bounds=(0, 1))),
        "size": Choice(options=[1, 2, 4]),
        "hot": Binary(),
        "rate": Real(bounds=(0.01, 100), log=True, when={"hot": True}),
    },
    ["f", "g", "cost"],
    rules=["a + b + 0.1 * size <= 1.3", lambda x: x["a"] + x["c"] > 0.2],
    formulas={"cost": lambda x: x["size"] + x["a"]},
)
FIXED = [None, {"b": 0.7}, {"size": 4, "hot": False}, {"rate": 0.3, "c": 1 / 7}]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 1, 4, 16]),
    st.integers(1, 25),
    st.sampled_from(FIXED),
)
def test_exactly_n_designs_are_new_valid_and_held(seed, n_rows, n, fixed):
    sheet = suggest(None, MIXED, n_rows + 2, random_state=seed)
    sheet = pd.concat([measured(sheet[:n_rows], np.random.default_rng(seed)), sheet[n_rows:]])
    new = suggest(sheet, MIXED, n, fixed=fixed, n_replications=2, random_state=seed)
    assert list(new) == [*sheet.columns[:6], "seed", "f", "g"] and new[["f", "g"]].isna().all(
        axis=None
    )
    both = pd.concat([sheet, new])
    assert len(both.iloc[:, :6].drop_duplicates()) == n_rows + 2 + n == len(both) - n
    assert both["seed"].is_unique and both["seed"].max() < 2**31
    assert (new["a"] + new["b"] + 0.1 * new["size"] <= 1.3 + 1e-12).all()
    assert (new["a"] + new["c"] > 0.2).all() and (new["rate"].notna() == new["hot"]).all()
    for name, value in (fixed or {}).items():
        assert (new[name].dropna() == value).all()


def test_all_rows_teach_the_designs_for_todays_conditions():
    sheet = history(60, np.random.default_rng(0))
    new = suggest(sheet, PROBLEM, 10, fixed={"c": 0.9}, random_state=0)
    assert (new["c"] == 0.9).all() and np.median(np.abs(new["a"] - new["b"])) < 0.15
    assert 0.46 < np.median(new[["a", "b"]]) < 0.86
    assert pdist(new[NAMES], "chebyshev").min() > 0.009
    assert new.equals(suggest(sheet, PROBLEM, 10, fixed={"c": 0.9}, random_state=0))


def test_designs_stay_apart_when_the_models_want_one_place():
    problem = SimulationProblem(None, [(0, 1)], ["f"])
    sheet = pd.DataFrame({"x1": np.linspace(0.1, 1, 8)}).assign(f=lambda table: table["x1"])
    new = suggest(sheet, problem, 6, random_state=0)
    assert pdist(pd.concat([sheet, new])[["x1"]]).min() > 0.009 and new["x1"].min() < 0.05


@pytest.mark.parametrize("n_rows", [0, 20])
def test_running_rows_are_not_suggested_again(n_rows, tmp_path):
    sheet = history(n_rows, np.random.default_rng(0))
    first = suggest(sheet, PROBLEM, 6, random_state=0)
    rows = pd.concat([sheet, first.round(2).assign(f=["PENDING", None] * 3)])
    rows.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    second = suggest(tmp_path / "a.csv", PROBLEM, 6, random_state=0)
    assert cdist(rows[NAMES], second[NAMES], "chebyshev").min() > 0.009


def test_a_study_starts_well_spread_from_any_empty_source(tmp_path):
    (tmp_path / "a.csv").write_text("")
    (tmp_path / "b.csv").write_text("a,b,c,f,g\n")
    pd.DataFrame().to_excel(tmp_path / "c.xlsx")
    sources = [None, pd.DataFrame(), *sorted(tmp_path.iterdir())]
    first, *others = (suggest(source, PROBLEM, 10, random_state=0) for source in sources)
    assert all(first.equals(other) for other in others)
    by_chance = [pdist(X).min() for X in np.random.default_rng(0).random((99, 10, 3))]
    assert pdist(first[NAMES]).min() > np.median(by_chance)
    with pytest.raises(FileNotFoundError):
        suggest(tmp_path / "misspelt.csv", PROBLEM, 1)


def test_a_small_space_gives_what_is_left_and_then_says_so():
    variables = {"a": Integer(bounds=(1, 4)), "b": Choice(options=list("xyz"))}
    grid = SimulationProblem(None, variables, ["f"])
    listed = DesignSet(grid, [{"a": a, "b": b} for a in (1, 2, 4) for b in "xy"])
    for problem, n_left in ((grid, 3), (listed, 2)):
        sheet = pd.DataFrame({"a": [1, 1, 2, 4], "b": list("xyyy"), "f": [1, 2, 4, 8]})
        new = suggest(sheet, problem, n_left, fixed={"b": "x"})
        assert sorted(new["a"]) == [2, 3, 4][:: 4 - n_left] and (new["b"] == "x").all()
        with pytest.raises(ValueError, match=f"only {n_left} could be found"):
            suggest(sheet, problem, n_left + 1, fixed={"b": "x"})


def test_a_journals_open_calls_count_as_running(tmp_path):
    problem = SimulationProblem(None, {"a": Integer(bounds=(1, 9))}, ["f"])
    with RandomSearch(max_evals=5, random_state=0).start(problem, journal=tmp_path / "a.db") as run:
        asked = run.ask().to_frame()
        run.tell(asked[:2].assign(f=1.0))
    left = set(range(1, 10)) - set(asked["a"])
    assert set(suggest(tmp_path / "a.db", problem, len(left))["a"]) == left


def test_scenarios_are_given_in_balance_and_read_back():
    settings = {"outputs": {"w": Worst("f")}, "scenarios": [{"load": x} for x in (1, 2, 3)]}
    problem = SimulationProblem(None, [(0, 1)], ["f", "w"], **settings)
    sheet = suggest(None, problem, 4, n_replications=3, random_state=0)
    assert sheet["load"].tolist() == [1, 2, 3] * 4
    new = suggest(sheet.assign(f=sheet["x1"] * sheet["load"]), problem, 3, random_state=0)
    assert list(new) == ["x1", "seed", "scenario", "load", "f"] and len(new) == 3


def test_an_output_that_is_hardly_measured_is_named():
    sheet = history(12, np.random.default_rng(0))
    sheet.loc[2:, "g"] = np.nan
    with pytest.warns(DataWarning, match="'g' at 2 designs"):
        assert len(suggest(sheet, PROBLEM, 3)) == 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n": 0}, "n must be"),
        ({"n_replications": 10**6}, "n_replications must be"),
        ({"fixed": {"humidity": 1}}, "fixed names 'humidity'"),
        ({"fixed": {"a": 2}}, "fixed has 'a' = 2"),
        ({"fixed": {"size": 3}}, "has no option 3"),
        ({"fixed": {"a": 1, "b": 1}}, "leaves no valid design"),
        ({"fixed": {"rate": 1, "hot": False}}, "inactive at hot=False"),
        ({"source": [1, 2]}, "source must be"),
    ],
)
def test_bad_arguments_are_named(settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        suggest(**{"source": None, "problem": MIXED, "n": 2, **settings})

"""Work that goes out as a table, and outputs that come back by name."""

import io

import numpy as np
import pandas as pd
import pytest

from mosimopt import RandomSearch
from mosimopt.exceptions import DataWarning
from mosimopt.problems import SimulationProblem
from mosimopt.variables import Binary, Choice, Real

PROBLEM = SimulationProblem(
    None, {"x": Real(bounds=(0, 1)), "mode": Choice(options=["a", "b"])}, ["cost", "delay"]
)


def started():
    run = RandomSearch(max_evals=20, random_state=0).start(PROBLEM)
    batch = run.ask()
    return run, batch, batch.to_frame().assign(delay=1000.0, cost=lambda table: table["x"])


def assert_right(run):
    calls = run.result().observations
    assert list(calls) == ["x", "mode", "cost", "delay", "seed", "status"] and len(calls) == 20
    np.testing.assert_allclose(calls["cost"], calls["x"], atol=1e-5)
    assert (calls["delay"] == 1000).all()


FORMS = {
    "polars": lambda d: pytest.importorskip("polars").DataFrame(d.to_dict("list")),
    "series": lambda d: [row for _, row in d.iterrows()],
    "named tuples": lambda d: list(d.itertuples(index=False)),
    "records": lambda d: d.to_records(index=False),
    "columns": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("form", FORMS)
def test_names_count_and_not_their_order(form):
    run, batch, table = started()
    run.tell(batch, FORMS[form](table[["delay", "cost"]]))
    assert_right(run)


def test_one_series_is_one_row():
    run, batch, table = started()
    for i in range(len(batch)):
        run.tell(batch[i], table[["delay", "cost"]].iloc[i])
    assert_right(run)


def test_a_table_comes_back_in_any_order_and_in_parts_through_a_file():
    run, batch, table = started()
    assert list(batch.to_frame()) == ["call_id", "x", "mode", "seed"]
    text = (
        table.sample(frac=1, random_state=0)
        .astype({"seed": float})
        .to_csv(index=False, float_format="%.6g")
    )
    back = pd.read_csv(io.StringIO(text))
    with pytest.warns(DataWarning, match="stored with their full seeds"):
        run.tell(batch, back[:7])
        run.tell(back[7:])
    assert_right(run)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: d.drop(columns="call_id")[::-1], "out of order"),
        (lambda d: d.assign(call_id=d["call_id"] + 1), "20, which was not asked for"),
        (lambda d: d.assign(call_id=0), "twice"),
        (lambda d: d.assign(seed=d["seed"].to_numpy()[::-1]), "from another run"),
    ],
)
def test_rows_that_do_not_fit_are_refused_and_nothing_is_stored(spoil, words):
    run, batch, table = started()
    with pytest.raises(ValueError, match=words):
        run.tell(batch, spoil(table))
    run.tell(table)
    assert_right(run)


def test_a_rounded_column_of_a_conditional_variable_is_accepted():
    variables = {"on": Binary(), "level": Real(bounds=(0, 1), when={"on": True})}
    run = RandomSearch(max_evals=30).start(SimulationProblem(None, variables, ["a", "b"]))
    table = run.ask().to_frame().assign(a=1.0, b=2.0).round({"level": 3})
    assert table["level"].isna().any()
    run.tell(table)
    assert run.result().n_evals == 30

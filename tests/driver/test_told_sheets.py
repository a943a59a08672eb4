"""A batch that goes through a spreadsheet, and comes back late, changed or corrected."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mosimopt import AdaptiveParetoSearch, RandomSearch, read_journal
from mosimopt.exceptions import DataWarning
from mosimopt.problems import SimulationProblem
from mosimopt.variables import Choice, Real

pytestmark = pytest.mark.filterwarnings("error")
VARIABLES = {"x": Real(bounds=(10, 90)), "solvent": Choice(options=["water", "ethanol"])}
PROBLEM = SimulationProblem(None, VARIABLES, ["cost"])


def filled(run):
    return run.ask().to_frame().assign(cost=lambda table: table["x"] / 10, status=None)


def started(journal=None):
    return RandomSearch(max_evals=6, random_state=0).start(PROBLEM, journal=journal)


@pytest.mark.parametrize("has_journal", [False, True])
def test_one_growing_workbook_is_told_again_and_again(has_journal, tmp_path):
    run, path = started(tmp_path / "a.db" if has_journal else None), tmp_path / "a.xlsx"
    table = filled(run)
    table.loc[0, "status"] = "Failed"
    early = table.round({"x": 1}).rename(columns=str.upper).astype({"COST": object})
    early.loc[3:, "COST"] = ["PENDING", None, None]
    early.to_excel(path, index=False, startrow=2)
    with pytest.warns(DataWarning, match="left open: rows 7, 8, 9"):
        run.tell(path)
    if has_journal:
        run.close()
        run = started(tmp_path / "a.db")
    assert run.ask().ids.tolist() == [3, 4, 5]
    with pytest.raises(ValueError, match=r"row 1: this call was told before"):
        run.tell(table.assign(cost=table["cost"] + (table.index == 1)))
    table.to_excel(path, index=False)
    run.tell(path)
    calls = run.result().observations
    assert calls["status"].tolist() == ["failed"] + ["ok"] * 5
    assert calls[["x", "seed"]].equals(pd.DataFrame(table[["x", "seed"]]))
    assert_allclose(calls["cost"][1:], table["cost"][1:])


def test_another_design_is_named_by_row_and_column_if_the_optimizer_cannot_take_it():
    run = started()
    table, batch = filled(run), run.ask()
    row = table["solvent"].tolist().index("ethanol")
    with pytest.raises(ValueError, match=f"row {row}, column 'solvent': it is 'water'"):
        run.tell(table.assign(solvent="water"))
    with pytest.raises(ValueError, match=r"column 'solvent'.*out of order"):
        run.tell(batch, table[["solvent", "cost"]].sort_values("solvent", ascending=False)[::-1])
    assert len(run.ask()) == 6


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_search_stores_the_design_that_was_run_and_resumes(asynchronous, tmp_path):
    search = AdaptiveParetoSearch(max_evals=8, min_batch_size=4, random_state=0)
    search.set_params(asynchronous=asynchronous)
    with search.start(PROBLEM, journal=tmp_path / "a.db") as run:
        table = filled(run).assign(x=[11.125, 22.375, 33.625, 89.875], solvent="water")
        with pytest.raises(ValueError, match="row 3, column 'x': 95"):
            run.tell(table.replace({89.875: 95.0}))
        run.tell(table.assign(cost=table["x"] / 10))
        second = filled(run)
    with search.start(PROBLEM, journal=tmp_path / "a.db") as run:
        assert asynchronous or filled(run).equals(second)
        run.tell(second)
        assert run.done
    for calls in run.result().observations, read_journal(tmp_path / "a.db"):
        assert calls["x"].tolist() == [*table["x"], *second["x"]]
    data = run._driver.search.data
    assert_allclose(10 + 80 * data.U[data.calls["design"], 0], 10 * data.calls["values"][:, 0])


@pytest.mark.parametrize("n_told", [4, 6], ids=["running", "ended"])
def test_a_call_is_corrected_or_withdrawn_later(n_told, tmp_path):
    run = started(tmp_path / "a.db")
    table = filled(run)
    run.tell(table[:n_told])
    table.loc[0, ["cost", "status"]] = -5.0, "corrected"
    table.loc[1, "status"] = "withdrawn"
    run.tell(table[:n_told])
    assert run.ask().ids.tolist() == [1, *range(n_told, 6)]
    assert len(read_journal(tmp_path / "a.db")) == n_told - 1
    table.loc[1, ["cost", "status"]] = 77.0, None
    run.tell(table)
    assert run.done and run.result().F.tolist() == [[-5.0]]
    assert sorted(read_journal(tmp_path / "a.db")["cost"]) == sorted(table["cost"])


def test_an_old_withdrawal_does_not_strike_the_second_run(tmp_path):
    run = started(tmp_path / "a.db")
    table = filled(run)[:3]
    run.tell(table)
    table.loc[0, "status"] = "cancelled"
    run.tell(table)
    both = pd.concat([table, table[:1].assign(cost=77.0, status=None)])
    for each in both, table, both:
        run.tell(each)
    assert read_journal(tmp_path / "a.db")["cost"].tolist() == [*table["cost"][1:], 77.0]


def test_a_change_that_is_not_stored_is_named():
    run = started()
    table = filled(run)
    with pytest.warns(DataWarning, match="If 'x .m.' is 'x'"):
        run.tell(table[:2].rename(columns={"x": "x (m)"}))
    with pytest.warns(DataWarning, match="more than rounding"):
        run.tell(table[2:].assign(x=table["x"] + 0.01))


def test_a_correction_needs_a_journal():
    run = started()
    table = filled(run)[:2]
    run.tell(table)
    with pytest.raises(ValueError, match="Only a run with a journal"):
        run.tell(table.assign(cost=0.0, status="corrected"))


def test_nan_in_a_programs_table_is_still_a_failure_that_can_be_skipped():
    run = RandomSearch(max_evals=3, on_error="skip", random_state=0).start(PROBLEM)
    with pytest.warns(RuntimeWarning, match="skipped"):
        run.tell(run.ask().to_frame().assign(cost=[1, np.nan, 2], state=7))
    calls = run.result().observations
    assert calls["status"].tolist() == ["ok", "failed", "ok"] and calls["state"][0] == 7

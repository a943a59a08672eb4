from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks.scoreboard import report, runs
from benchmarks.scoreboard.__main__ import main
from benchmarks.scoreboard.contenders import CONTENDERS, OURS, OURS_HIDDEN
from benchmarks.suites import SUITES, build
from mosimopt.metrics import FrontError

FIGURES = ["case", "optimizer", "seed", "error"]


@pytest.fixture
def fill(tmp_path, monkeypatch):
    """Run a small scoreboard. Return the runs that it made and the file's rows."""
    monkeypatch.setattr(runs, "_time_unit", lambda: 1.0)
    made, run = [], runs.run
    monkeypatch.setattr(runs, "run", lambda job: made.append(job) or run(job))

    def command(more):
        made.clear()
        selection = ["--cases", "lattice", "basin", "--budgets", "100", "--seeds", "2"]
        main(["--csv", str(tmp_path / "runs.csv"), *selection, *more.split()])
        return list(made), runs.read(tmp_path / "runs.csv")

    return command


def test_resumes_after_a_kill_in_mid_line_to_the_same_figures(fill, tmp_path):
    made, whole = fill("--optimizers RTEA NSGA2-x1")
    path = tmp_path / "runs.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:6]) + lines[6][:-9])
    again, resumed = fill("--optimizers RTEA NSGA2-x1")
    assert (len(made), again) == (8, made[5:])
    pd.testing.assert_frame_equal(resumed[FIGURES], whole[FIGURES])
    assert fill("--optimizers RTEA NSGA2-x1")[0] == []


def test_redo_replaces_every_seed_of_one_optimizer_only(fill):
    fill("--optimizers RTEA RandomSearch")
    made, rows = fill("--redo RTEA --seeds 1")
    assert {job.optimizer for job in made} == {"RTEA"}
    assert rows["optimizer"].value_counts().to_dict() == {"RandomSearch": 4, "RTEA": 2}


def test_a_refusal_is_recorded_and_not_tried_again(fill):
    assert fill("--optimizers NSGA2-x20")[1]["error"].isna().tolist() == [True] * 4
    assert fill("--optimizers NSGA2-x20")[0] == []


@pytest.mark.parametrize("bad", ["--cases zdt9", "--budgets 0", "--optimizers TPE2", "--seeds 9"])
def test_bad_options_are_refused_by_value(fill, capsys, bad):
    with pytest.raises(SystemExit):
        fill(bad)
    assert bad.split()[1] in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("case", ["mixed", "constrained"])
def test_tpe_is_driven_within_the_budget(case):
    pytest.importorskip("optuna")
    problem = build(case)
    optimizer = CONTENDERS["TPE"](None).set_params(max_evals=14, random_state=0).fit(problem)
    assert optimizer.result_.n_evals == 14
    assert np.isfinite(FrontError()(optimizer, problem))


def test_coverage_counts_an_unknown_error_as_a_miss():
    problem = SimpleNamespace(expected=lambda X: np.ones((2, 2)))
    F, se = np.array([[1.19, 1.2], [1.0, 1.0]]), np.array([[0.1, 0.1], [np.nan, 0.0]])
    assert runs.coverage(SimpleNamespace(X=None, F=F, F_se=se), problem) == 0.5


def made_up_runs():
    """Ours scores 0.01, tuned NSGA-II 0.08, RTEA 0.02, and everything else 0.5."""
    errors = {OURS: 0.01, OURS_HIDDEN: 0.04, "NSGA2-x5": 0.08, "RTEA": 0.02}
    rows = pd.DataFrame(runs.plan(SUITES, None, list(CONTENDERS), runs.BUDGETS, 3))
    rows["error"] = rows["optimizer"].map(errors).fillna(0.5)
    rows.loc[rows["seed"] == runs.FIRST_SEED, "error"] *= 50  # a median ignores it
    rows.loc[rows["case"] == report.UNSOLVED, "error"] = 0.788
    rows.loc[(rows["case"] == "kink") & (rows["optimizer"] == OURS), "error"] = 0.04
    rows["coverage"] = np.where(rows["case"] == "skewed", 0.8, 0.95)
    return rows.assign(nsga2_times=2.0, peak_mb=100)


def test_targets_match_ratios_worked_out_by_hand():
    values = [value for _, value, _, _ in report.targets(made_up_runs(), OURS)]
    hard_lead = (2**13 * 0.5) ** (1 / 14)
    mean_coverage = (25 * 0.95 + 0.8) / 26
    assert values[:10] == pytest.approx(
        [8, 2, 8, hard_lead, 0.5, 0.01, 0.01, 12.5, 0.8, mean_coverage]
    )
    assert "| >= 7 | 8.00 (met) | 2.00 (**missed**) |" in report.target_table(made_up_runs())


def test_a_missing_case_gives_no_ratio_rather_than_a_flattering_one():
    rows = made_up_runs().query(f"not (case == 'kink' and optimizer == '{OURS}')")
    assert np.isnan([value for _, value, _, _ in report.targets(rows, OURS)][3:5]).all()


def test_tables_replace_only_what_stands_between_the_markers(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"before\n{report.START}\nstale\n{report.END}\nafter\n")
    report.write_into(page, "new")
    assert page.read_text() == f"before\n{report.START}\n\nnew\n\n{report.END}\nafter\n"
    page.write_text("no markers")
    with pytest.raises(ValueError, match="no place for the tables"):
        report.write_into(page, "new")

"""Journals and tables of a deterministic problem."""

import sqlite3
from contextlib import closing, nullcontext

import pandas as pd
import pytest

from mosimopt import AdaptiveParetoSearch, RandomSearch, confirm, decide, read_result
from mosimopt.exceptions import DataWarning
from tests.exact import DESIGNS, counted, noisy, pareto_set, truth

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("was_declared", [True, False])
def test_a_resumed_run_repeats_no_stored_design(path, was_declared, seed):
    first, before = counted(deterministic=was_declared)
    RandomSearch(max_evals=30, random_state=0).fit(first, journal=path)
    problem, after = counted()
    with pytest.warns(DataWarning, match="diverged") if seed else nullcontext():
        result = RandomSearch(random_state=seed).fit(problem, journal=path).result_
    assert after.total() == 42 - len(before) and not before.keys() & after.keys()
    again = read_result(path)
    assert again.X.tolist() == result.X.tolist() and not again.F_se.any()
    assert (again.interval()[1] == result.F).all()


def test_the_flag_can_be_taken_back(path):
    RandomSearch(max_evals=20, random_state=0).fit(counted()[0], journal=path)
    problem, calls = counted(deterministic=False)
    result = RandomSearch(max_evals=100, random_state=0).fit(problem, journal=path).result_
    assert (result.n_evals, calls.total()) == (100, 80)


def test_confirm_and_decide_reuse_the_calls_of_the_search(path):
    problem, calls = counted()
    search = RandomSearch(random_state=0).fit(problem, journal=path)
    assert (confirm(search, problem, journal=path).F == search.result_.F).all()
    decision = decide(path, problem, best="gain", baseline=DESIGNS[0], journal=path)
    assert decision.X[0] == {"a": 6, "b": 4} and calls.total() == 42


def test_a_journal_without_an_answer_gives_exact_values(path):
    with RandomSearch(random_state=0).start(counted()[0], journal=path) as run:
        batch = run.ask()
        run.tell(batch, [truth(x) for x in batch.X])
        copied = path.with_name("copy.db")
        with closing(sqlite3.connect(path)) as old, closing(sqlite3.connect(copied)) as new:
            old.backup(new)
    result = read_result(copied)
    assert result.X.tolist() == pareto_set(list(batch.X)) and not result.F_se.any()


def test_a_journal_that_contradicts_the_flag_is_named(path):
    first, _ = counted(change=noisy, deterministic=False)
    RandomSearch(max_evals=50, random_state=0).fit(first, journal=path)
    with pytest.warns(DataWarning, match="outputs differ at .* designs in the journal.*'gain'"):
        RandomSearch(max_evals=5, random_state=0).fit(counted(change=noisy)[0], journal=path)


def test_a_warm_start_that_contradicts_the_flag_is_named():
    table = pd.DataFrame([x | truth(x) for x in DESIGNS[:9] + DESIGNS[7:9]])
    table.loc[9, "cost"] *= 1 + 1e-12
    AdaptiveParetoSearch(max_evals=20, warm_start=table).start(counted()[0])
    table.loc[10, "cost"] = 99
    words = r"differ at 1 design .* At \{'a': 1, 'b': 2\}, 'cost' is both 7.2 and 99"
    with pytest.warns(DataWarning, match=words):
        AdaptiveParetoSearch(max_evals=20, warm_start=table).start(counted()[0])

"""A value is stored only if it is a real number that means what it says."""

import datetime
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.core.problem import ElementwiseProblem, Problem

from mosimopt import RandomSearch, confirm, read_journal
from mosimopt.core.dominance import nondominated
from mosimopt.core.numbers import LARGEST
from mosimopt.exceptions import DataWarning
from mosimopt.problems import DesignSet, SimulationError, SimulationProblem
from tests.catalogue import OPTIMIZERS, make, n_obj, selects


class Quantity(float):
    units, to = "km", print


class Metres(np.ndarray):
    unit, to = "m", print


class Strict(dict):
    __getattr__ = dict.__getitem__


MISSING = [np.ma.masked, np.ma.array(4.0, mask=True), None, pd.NA, pd.NaT]
NOT_REAL = {
    "timedelta64": np.timedelta64(5, "ns"),
    "datetime64": np.datetime64("2020-01-01", "ns"),
    "Timedelta": pd.Timedelta(5),
    "timedelta": datetime.timedelta(5),
    "complex": np.complex128(1 + 1j),
    "int beyond": 10**400,
    "str": "1.5",
    "bytearray": bytearray(b"7"),
    "Metres": np.array([3.0]).view(Metres),
    "Quantity": Quantity(3),
}
REAL = [Decimal("1.5"), Fraction(3, 2), np.float32(1.5), np.ma.array(1.5), np.array(1.5)]


class Elementwise(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [0.0, self.value]


def stored(value, way):
    """Return what a run keeps of a value for its second objective."""
    search = RandomSearch(max_evals=1, random_state=0)
    if way.startswith("tell"):
        run = search.start(SimulationProblem(None, [(0, 1)], 2))
        row = {"f1": 0.0, "f2": value} if way == "tell records" else [0.0, value]
        run.tell(run.ask(), [row])
        return run.result().F[0, 1]
    if way == "pymoo":
        (problem := Elementwise(n_var=1, n_obj=2, xl=0, xu=1)).value = value
    else:
        returned = {"f1": 0.0, "f2": value} if way == "dict" else [0.0, value]
        problem = SimulationProblem(lambda x, rng: returned, [(0, 1)], 2)
    return search.fit(problem).result_.F[0, 1]


WAYS = pytest.mark.parametrize("way", ["dict", "list", "pymoo", "tell rows", "tell records"])


@WAYS
def test_a_missing_value_is_a_call_without_one_and_any_real_number_is_kept(way):
    for value in MISSING:
        with pytest.raises(SimulationError, match=r"returned nan for 'f2'"):
            stored(value, way)
    assert [stored(value, way) for value in REAL] == [1.5] * len(REAL)


@WAYS
@pytest.mark.parametrize("kind", NOT_REAL)
def test_what_numpy_would_turn_into_another_number_is_named_with_its_type(way, kind):
    with pytest.raises((SimulationError, ValueError), match=rf"('f2'|out\['F'\]).*{kind}"):
        stored(NOT_REAL[kind], way)


@pytest.mark.filterwarnings("ignore:(?s).*are skipped")
@pytest.mark.parametrize("as_columns", [False, True])
def test_masked_rows_of_a_vectorised_problem_fail_alone(as_columns):
    class Masked(Problem):
        def _evaluate(self, X, out, *args, **kwargs):
            F = np.ma.masked_greater(X, 0.5)
            out["F"] = list(F.T) if as_columns else F

    search = RandomSearch(max_evals=40, on_error="skip", random_state=0)
    calls = search.fit(Masked(n_var=2, n_obj=2, xl=0, xu=1)).result_.observations
    assert (calls["status"] == "failed").equals(calls[["x1", "x2"]].max(axis=1) > 0.5)


def test_whole_arrays_other_outputs_and_formulas_follow_the_same_rule():
    durations, search = np.array([5, 6], dtype="m8[ns]"), RandomSearch(max_evals=1)
    with pytest.raises(SimulationError, match="timedelta64"):
        search.fit(SimulationProblem(lambda x, rng: durations, [(0, 1)], 2))
    outputs = {"f1": 1, "masked": np.ma.masked, "took": durations[0], "kept": 3, "info": Strict()}
    with pytest.warns(DataWarning, match=r"\['took', 'info'\], which are not numbers"):
        search.fit(SimulationProblem(lambda x, rng: outputs, [(0, 1)], 1))
    assert set(search.result_.observations) & set(outputs) == {"f1", "kept"}
    for value in (np.ma.masked, durations[0]):
        with pytest.raises(ValueError, match="must return one finite number"):
            SimulationProblem(None, [(0, 1)], 1, formulas={"cost": lambda x, v=value: v})


@pytest.mark.parametrize("cls", OPTIMIZERS)
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
def test_the_largest_float_as_a_penalty_is_stored_and_overflows_nothing(cls, tmp_path):
    def simulate(x, rng):
        is_broken = rng.random() < 0.5 * (x[1] > 0.3)
        return [sys.float_info.max if is_broken else x[0], 1 - x[0]][: n_obj(cls)]

    problem = SimulationProblem(simulate, [(0, 1)] * 2, n_obj(cls))
    if selects(cls):
        problem = DesignSet(problem, np.linspace(0, 1, 10).reshape(5, 2))
    with pytest.warns(DataWarning, match=r"1.79769e\+308 for 'f1'"):
        result = make(cls, random_state=0).fit(problem, journal=tmp_path / "run.db").result_
    assert len(result.F) and ((result.F > -1) & (result.F < 2 * LARGEST)).all() and str(result)
    assert read_journal(tmp_path / "run.db")["f1"].max() == sys.float_info.max
    assert np.isfinite(confirm(result.X[:2], problem, 20, random_state=0).F_se).all()


@given(st.lists(st.tuples(*[st.sampled_from([-np.inf, 0.0, 1.0, np.inf])] * 3), min_size=2))
def test_dominance_takes_infinite_values(rows):
    F = np.array(rows)
    expected = [not any((g <= f).all() and (g < f).any() for g in F) for f in F]
    assert nondominated(F).tolist() == expected

"""What the library writes for a spreadsheet reads back unchanged."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mosimopt import RandomSearch, suggest
from mosimopt.exceptions import DataWarning
from mosimopt.problems import DesignSet, SimulationProblem
from mosimopt.storage.prior import read_earlier
from mosimopt.variables import Choice
from tests.tables.forms import AWKWARD

pytestmark = pytest.mark.filterwarnings("error")
FIXTURES, SPACE = Path(__file__).parents[1] / "fixtures", AWKWARD._schema.space
WRITERS = {
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "b.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "a.csv": lambda frame, path: frame.to_csv(path),
    "b.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "c.csv": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(list(WRITERS)))
def test_designs_and_seeds_survive_a_file(tmp_path_factory, seed, name):
    batch = RandomSearch(max_evals=12, random_state=seed).start(AWKWARD).ask()
    frame = batch.to_frame().assign(cost=np.random.default_rng(seed).normal(size=12))
    WRITERS[name](frame.assign(**{"yield": 1.5}), path := tmp_path_factory.mktemp("a") / name)
    back = read_earlier(path, AWKWARD._schema, "source")
    assert_allclose(back.codes, SPACE.codes(batch.X), rtol=1e-15)
    assert_allclose(back.values[:, 0], frame["cost"], rtol=1e-15)
    assert back.seeds.tolist() == batch.seeds.tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.text("ab=+-@'\" ,;1.%é\n", min_size=1, max_size=4), min_size=2, max_size=4, unique=True
    ),
    st.sampled_from(["a.xlsx", "a.csv"]),
)
def test_any_text_is_read_as_its_own_option_or_named(tmp_path_factory, options, name):
    problem = SimulationProblem(
        None, {"c": Choice(options=options), "d": Choice(options=[1, 2])}, 1
    )
    frame = suggest(None, problem, len(options), fixed={"d": 1}, random_state=0)
    WRITERS[name](frame, path := tmp_path_factory.mktemp("a") / name)
    try:
        designs = DesignSet(problem, path).X
    except ValueError as error:
        assert "may be any of the options" in str(error)
    else:
        assert [x["c"] for x in designs] == frame["c"].tolist()


def test_our_texts_stay_texts_and_the_users_formulas_stay_formulas(tmp_path):
    frame = suggest(None, AWKWARD, 2, fixed={"text": "=1+1"}, random_state=0)
    frame.assign(total="=A2+B2").to_excel(tmp_path / "a.xlsx", index=False)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    kinds = {cell.value: cell.data_type for row in sheet.iter_rows() for cell in row}
    assert (kinds["=share"], kinds["=1+1"], kinds["=A2+B2"]) == ("s", "s", "f")
    assert "'=share" in (text := frame.to_csv()) and text.count(",'=1+1,") == 2
    result = RandomSearch(max_evals=9).fit(
        SimulationProblem(lambda x, rng: [0], {"c": Choice(options=["=A1"])}, 1)
    )
    assert "'=A1" in result.result_.observations.to_csv()


@pytest.mark.parametrize("kind", ["xlsx", "xls", "csv"])
def test_a_workbook_that_libreoffice_has_saved(kind):
    """It is ``handed_out.csv`` with formulas, formats, a merge, and a hidden and a struck row."""
    codes = SPACE.codes(DesignSet(AWKWARD, FIXTURES / "handed_out.csv").X)
    asked, marks = pd.read_csv(FIXTURES / "handed_out.csv"), r"row 7 .hidden.; row 9 .struck"
    with nullcontext() if kind == "csv" else pytest.warns(DataWarning, match=marks):
        back = read_earlier(FIXTURES / f"libreoffice.{kind}", AWKWARD._schema, "source")
    assert_allclose(back.codes[:, 0], codes[:, 0], atol=0.005 if kind == "csv" else 1e-14)
    assert_allclose(back.codes[:, 1:], codes[:, 1:], rtol=1e-9)
    assert back.seeds.tolist() == asked["seed"].tolist()
    assert (back.status == "failed").sum() == (1 if kind == "csv" else 3)
    assert_allclose(back.values[3:], np.c_[2 * asked["staff"], np.arange(24) / 100][3:])

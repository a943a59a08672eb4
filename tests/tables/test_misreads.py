"""Each row and cell is used as its author sees it, or is named in a warning or an error."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mosimopt import Metamodel
from mosimopt.exceptions import DataWarning
from mosimopt.outputs import Output
from mosimopt.problems import DesignSet, SimulationProblem
from mosimopt.storage.prior import read_earlier
from mosimopt.tables import sheet
from mosimopt.variables import Choice, Integer, Real
from tests.tables.forms import as_csv, as_excel

pytestmark = pytest.mark.filterwarnings("error")
LINE = SimulationProblem(None, {"x": Real(bounds=(0, 2000))}, ["f"])


def read(source, problem=LINE, **settings):
    return read_earlier(source, problem._schema, "source", **settings)


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_text(text, encoding)
        return tmp_path / "a.csv"

    return write


def edited(path, rows, edit):
    book = openpyxl.load_workbook(as_excel(path, rows))
    edit(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("f,x,notes\n1,950,\n2,1,250,\n3,980,fine\n", "row 3: it has 4 cells under 3 names"),
        ('x,f,notes\n1,1\n2,2,"again\n3,3\n4,4\n', "row 3: a quote is not closed"),
        ('x,f,notes\n1,1,"again\n3,3,5"\n4,4\n', "row 2: a quote is not closed"),
        ('x,f,notes\n1,1,"again\n3,3,"fine"\n4,4\n', "row 2: a quote is not closed"),
        ('x,f\n1,1\n2,"2,3\n', "row 3: a quote is not closed"),
        ("x,f\n55%,1\n75%,2\n", "may be 0.55 or 55"),
    ],
)
def test_what_would_be_misread_is_refused(text, words, file):
    with pytest.raises(ValueError, match=words):
        read(file(text))


@pytest.mark.parametrize(
    "text",
    [
        'x,f,notes\n1,5,\n2,6,"again\nslow, hot, loud"\n',
        "x,f\n1,5,\n2,6,\n",
        'x,f,notes\n1,5,a 5" pipe\n2,6,"fine" \n',
    ],
)
def test_what_only_looks_torn_is_read(text, file):
    assert read(file(text)).values.ravel().tolist() == [5, 6]


def test_a_merged_cell_holds_in_all_its_rows_and_a_word_in_all_its_columns(tmp_path):
    problem = SimulationProblem(None, {"x": Real(bounds=(0, 9))}, ["f", "g"])
    rows = [["x", "f", "g", "status"], [1, 1, 1, "failed"], [None, 2, 2], [3, "crashed"], [4, 4, 4]]

    def merge(sheet):
        for cells in ("A2:A3", "D2:D3", "B4:C4"):
            sheet.merge_cells(cells)

    calls = read(edited(tmp_path / "a.xlsx", rows, merge), problem)
    assert calls.codes.ravel().tolist() == [1, 1, 3, 4]
    assert calls.status.tolist() == ["failed"] * 3 + ["ok"]
    with pytest.raises(ValueError, match=r"row 5, column 'g'.*merged across"):
        read(edited(tmp_path / "a.xlsx", rows, lambda s: s.merge_cells("B5:C5")), problem)


def test_a_formula_without_a_value_is_no_blank(tmp_path):
    with pytest.raises(ValueError, match=r"row 3, column 'f': '=2\*A3' is a formula"):
        read(as_excel(tmp_path / "a.xlsx", [["x", "f"], [1, 2], [2, "=2*A3"]]), is_running=True)


@pytest.mark.parametrize(("low", "high", "wanted"), [(50, 100, 55), (0, 1, 0.55), (0, 100, None)])
def test_per_cent_is_read_alike_from_a_text_and_a_workbook(low, high, wanted, file, tmp_path):
    problem = SimulationProblem(None, [(low, high)], 1)
    book = edited(
        tmp_path / "a.xlsx", [["x1"], [0.55]], lambda s: setattr(s["A2"], "number_format", "0%")
    )
    for path in book, file("x1\n55%\n"):
        if wanted is None:
            with pytest.raises(ValueError, match=r"may be 0\.55 or 55"):
                DesignSet(problem, path)
        else:
            assert DesignSet(problem, path).X.tolist() == [[wanted]]


def test_an_output_in_per_cent_follows_its_unit_and_is_not_guessed_against_its_limit(file):
    path, settings = file("x1,f,g\n1,2,97%\n"), (None, [(0, 9)], ["f"], {"g": ">= 95"})
    with pytest.raises(ValueError, match="unit='%'"):
        read(path, SimulationProblem(*settings))
    declared = SimulationProblem(*settings, outputs={"g": Output(unit="%")})
    assert read(path, declared).values.tolist() == [[2, 97]]


@pytest.mark.parametrize("has_counter", [True, False])
def test_rows_of_means_are_left_out(has_counter, tmp_path):
    values, rows = np.random.default_rng(0).normal(50, 9, (4, 3)).round(2), [["rep", "x", "f"]]
    for x, block in enumerate(values):
        rows += [*([r, x, f] for r, f in enumerate(block)), [None, x, block.mean().round(2)]]
    path = as_csv(tmp_path / "a.csv", [row[not has_counter :] for row in rows])
    with pytest.warns(DataWarning, match="rows 5, 9, 13, 17 .the means"):
        assert_allclose(read(path).values.ravel(), values.ravel())


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=9))
def test_counts_that_equal_their_mean_by_chance_are_calls(tmp_path_factory, rows):
    path = as_csv(tmp_path_factory.mktemp("a") / "a.csv", [("x", "f"), *sorted(rows)])
    assert len(read(path).values) == len(rows)


MIXTURE = SimulationProblem(
    None,
    dict.fromkeys("abc", Real(bounds=(0, 2 / 3))) | {"d": Real(bounds=(0, 1), step=1 / 7)},
    1,
    rules=["a + b + c == 1", lambda x: x["a"] ** 2 + x["b"] ** 2 <= 0.5],
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 6, 15]))
def test_rounded_designs_are_valid_ones_within_their_rounding(seed, decimals):
    space, rng = MIXTURE._schema.space, np.random.default_rng(seed)
    edges = space.from_unit(rng.integers(2, size=(5, 4)) + rng.normal(0, 0.1, (5, 4)))
    codes = space.expand(np.vstack([space.sample(10, rng), edges]))
    table = pd.DataFrame(codes, columns=list("abcd")).round(decimals)
    found = space.codes(DesignSet(MIXTURE, table).X)
    assert np.abs(found - codes).max() <= 1.01 * 10.0**-decimals + 1e-13
    listed = DesignSet(MIXTURE, space.decode(space.reduce(codes[:10])))
    assert_allclose(read(table[:10].assign(f1=0), listed).codes, codes[:10], atol=0, rtol=1e-15)


def test_a_cell_is_judged_at_the_precision_to_which_it_was_written(file):
    problem = SimulationProblem(None, [(0, 2 / 3)], 1)
    assert DesignSet(problem, file("x1\n0.67\n0.667\n")).X.tolist() == [[2 / 3]] * 2
    with pytest.warns(DataWarning, match="nearest valid design"):
        assert DesignSet(problem, file("x1\n0.7\n0.1\n")).X.tolist() == [[2 / 3], [0.1]]
    for text in "x1\n0.670\n", "x1\n0.68\n", "x1\n0.7\n0.125\n", "x1\n1\n":
        with pytest.raises(ValueError, match="is given, but it is real"):
            DesignSet(problem, file(text))


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        *[("cp1253", "Αθήνα"), ("cp1255", "חיפה"), ("cp1256", "دبي"), ("cp874", "ภูเก็ต")],
        *[("cp950", "台北"), ("cp1254", "Muğla")],
    ],
)
def test_options_settle_further_code_pages(encoding, word, file):
    variables = {"x": Integer(bounds=(0, 9)), "c": Choice(options=[word, "other"])}
    designs = DesignSet(SimulationProblem(None, variables, 1), file(f"x,c\n1,{word}\n", encoding))
    assert designs.X.tolist() == [{"x": 1, "c": word}]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "zużycie węgla"), ("cp1251", "расход"), ("cp1252", "durée µs")],
)
def test_further_columns_keep_their_names_and_a_bad_cell_is_named(encoding, name, file):
    rows = [f"{i},{i * 99},{3 * i},{i * i if i != 4 else '<0.1'}" for i in range(9)]
    path = file("\n".join([f"trial_index,x,f,{name}", *rows]), encoding)
    with pytest.warns(DataWarning, match=f"'{name}' is read without row 6: '<0.1'"):
        assert Metamodel().fit(path, LINE).outputs_ == ["f", name]


def test_optunas_and_axs_exports(file):
    optuna = "number,value,params_x,state\n0,5,1,COMPLETE\n1,9,2,PRUNED\n2,,3,FAIL\n3,,4,RUNNING\n"
    with pytest.warns(DataWarning) as caught:
        calls = read(file(optuna), is_running=True)
    assert calls.status.tolist() == ["ok", "failed", "pending"]
    assert "{'value': 'f'}" in str(caught[0].message) and "row 3 (" in str(caught[1].message)
    ax = "trial_index,arm_name,trial_status,f,x\n0,0_0,COMPLETED,5,1\n1,1_0,FAILED,7,2\n"
    assert read(file(ax)).status.tolist() == ["ok", "failed"]
    calls = read(file("x,f,state\n1,2,7\n"), others=None)
    assert calls.status.tolist() == ["ok"] and calls.others["state"] == [7]


def test_a_standard_error_needs_its_separator_and_a_sound_value(file):
    problem = SimulationProblem(None, [(0, 9)], ["do"])
    assert np.isnan(read(file("x1,do,dose\n1,2,3\n"), problem, for_models=True).se).all()
    assert read(file("x1,do,Do (SE)\n1,2,3\n"), problem, for_models=True).se.tolist() == [[3]]
    with pytest.raises(ValueError, match="cannot be negative"):
        read(file("x1,do,do_sem\n1,2,-3\n"), problem, for_models=True)


@pytest.mark.parametrize("form", ["{}", "{}.0", '"{:,}"', "'{}"])
def test_a_seed_keeps_all_its_digits(form, file):
    assert read(file(f"x,f,seed\n1,2,{form.format(2**62 + 1)}")).seeds.tolist() == [2**62 + 1]


CALLS = [[1, 3.1], [8, 5.5], [3, 2.2], [9, 8.3]]


@pytest.mark.parametrize(
    "labels", [("Minimum", "Maximum"), ("Mean (n=4)", "SD"), ("Mittelwert", "Std. error")]
)
@pytest.mark.parametrize("order", [1, -1], ids=["on the left", "on the right"])
def test_labelled_summaries_are_left_out_of_files_and_frames(labels, order, tmp_path):
    rows = [["note", "x", "f"], *([None, *row] for row in CALLS)]
    rows += [[labels[0], 1, 2.2], [labels[1], 9, 8.3]]
    path = as_excel(tmp_path / "a.xlsx", [row[::order] for row in rows])
    for source in path, pd.read_excel(path):
        with pytest.warns(DataWarning, match="2 of the 6 rows"):
            assert len(read(source).values) == 4


def test_max_may_be_a_person(tmp_path):
    rows = [[name, *row] for name, row in zip(["Max", "Anna"] * 2, CALLS, strict=True)]
    assert len(read(as_csv(tmp_path / "a.csv", [["who", "x", "f"], *rows])).values) == 4


def test_a_table_with_fewer_outputs_is_named_if_it_is_not_read(tmp_path):
    problem = SimulationProblem(None, {"x": Real(bounds=(0, 9))}, ["f", "g"])
    old, new = [["x", "f"], *CALLS], [["x", "f", "g"], [1, 2, 3]]
    with pytest.warns(DataWarning, match=r"under row 1 is not read.*\['g'\]"):
        read(as_csv(tmp_path / "a.csv", [*old, [], *new]), problem)
    with pytest.warns(DataWarning, match="of sheet 'old' is not read"):
        read(as_excel(tmp_path / "a.xlsx", new, old=old), problem)


def test_merged_outputs_are_named(tmp_path):
    rows = [["x", "f", None], [1, 2, 3], [2, None, None]]
    with pytest.warns(DataWarning, match="row 3 .its 'f' is merged"):
        read(edited(tmp_path / "a.xlsx", rows, lambda sheet: sheet.merge_cells("B2:B3")))
    with pytest.raises(ValueError, match="columns 2 and 3 both have this name"):
        read(edited(tmp_path / "a.xlsx", rows, lambda sheet: sheet.merge_cells("B1:C1")))


def test_a_status_may_go_on_and_excuses_the_cells_that_it_makes_needless(file):
    rows = ["1,leak,FAILED: pump,", "2,<5,withdrawn,", "3,0,,failed", "4,1,ok (again),"]
    with pytest.warns(DataWarning) as caught:
        calls = read(file("\n".join(["x,f,Run status,note", *rows])))
    assert calls.status.tolist() == ["failed", "ok", "ok"]
    assert "row 4 (a note says" in str(caught[0].message) and "row 3" in str(caught[1].message)


def test_an_error_in_per_cent_follows_its_output(file):
    declared = SimulationProblem(None, [(0, 9)], ["f"], outputs={"f": Output(unit="%")})
    assert read(file("x1,f,f_se\n1,65%,2%\n"), declared, for_models=True).se.tolist() == [[2]]
    with pytest.raises(ValueError, match="its value is not"):
        read(file("x,f,f_se\n1,65,2%\n"), for_models=True)


def test_a_blank_count_is_one_and_a_count_of_zero_is_named(file):
    with pytest.warns(DataWarning, match="row 4 .n_replications is 0"):
        calls = read(file("x,f,n_replications\n1,2,3\n2,7,\n5,1,0\n"), for_models=True)
    assert calls.counts.tolist() == [3, 1, 0]


@pytest.mark.parametrize("log", [False, True])
def test_a_zero_below_the_bounds_is_never_moved_in_silence(log, file):
    problem = SimulationProblem(None, {"x": Real(bounds=(1e-4, 1), log=log)}, ["f"])
    with pytest.warns(DataWarning, match="row 3"):
        assert len(read(file("x,f\n0.01,2\n0,7\n"), problem).values) == 2 - log


def test_the_limit_on_cells_counts_only_cells(file, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_CELLS", 6)
    assert len(read(file("x,f\n1,5\n2,7\n")).values) == 2
    with pytest.raises(ValueError, match="6 cells"):
        read(file("x,f\n1,5\n2,7\n3,1\n"))


def test_predict_gives_a_row_for_each_row_of_any_librarys_frame():
    table = pl.DataFrame({"x": [0.0, 400, 800, 1200, 1600], "f": [0.0, 4, 8, 12, 16]})
    model = Metamodel().fit(table.lazy(), LINE)
    assert_allclose(model.predict(table)[:, 0], table["f"], atol=0.2)
    with pytest.raises(ValueError, match="row 1: it has no design"):
        model.predict(pl.DataFrame({"x": [1.0, None, 2.0]}))


def test_a_scenario_keeps_its_text_as_it_is_written(file):
    problem = SimulationProblem(None, [(0, 1)], 1, scenarios=file("site,load\nm² hall,1\nA  B,2\n"))
    assert [row["site"] for row in problem._schema.scenarios.rows] == ["m² hall", "A  B"]

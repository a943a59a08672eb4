import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy import stats

from mosimopt import RandomSearch, compare
from mosimopt.comparison.record import Record
from mosimopt.plotting import plot_attainment, plot_convergence, plot_profile
from mosimopt.problems import AdditiveNoise, FonsecaFleming
from tests.made import made_comparison, made_result, made_run, made_scores, outline
from tests.plotting.drawn import legend_of, marked, new_axes, points, rendered


def band_at(ax, budget):
    vertices = np.vstack([path.vertices for path in marked(ax, "band")[0].get_paths()])
    return np.unique(vertices[vertices[:, 0] == budget, 1])


@pytest.mark.parametrize("greater", [False, True])
def test_the_line_and_band_are_the_quartiles_or_the_mean(greater):
    scores = np.random.default_rng(0).random((6, 3))
    runs = made_comparison({"a": [made_run(row) for row in scores]}, greater=greater)
    ax = plot_convergence(runs, ax=new_axes())
    assert_allclose(points(ax, "median"), np.c_[[100, 200, 300], np.median(scores, axis=0)])
    assert_allclose(band_at(ax, 200), np.quantile(scores[:, 1], [0.25, 0.75]))
    assert ax.get_ylabel() == f"error ({'higher' if greater else 'lower'} is better)"
    ax = plot_convergence(runs, average="mean", ax=new_axes())
    assert_allclose(points(ax, "mean")[:, 1], scores.mean(axis=0))
    assert_allclose(band_at(ax, 100) - scores[:, 0].mean(), stats.sem(scores[:, 0]) * np.r_[-1, 1])


@pytest.mark.parametrize(("greater", "second"), [(False, 5), (True, 4)])
def test_a_run_without_an_answer_counts_as_worst(greater, second):
    each = [made_run([9, 4, 1]), made_run([None, 5, 2]), made_run([None, None, 3])]
    ax = plot_convergence(made_comparison({"a": each}, greater=greater), ax=new_axes())
    assert_allclose(points(ax, "median")[:, 1], [np.nan, second, 2])


@pytest.mark.parametrize(
    ("scores", "scale"), [([1, 0.01], "log"), ([1, 0.5], "linear"), ([1, 0], "linear")]
)
def test_the_scale_suits_the_scores(scores, scale):
    ax = plot_convergence(made_comparison({"a": [made_run(scores)]}), ax=new_axes())
    assert ax.get_yscale() == scale


@pytest.mark.parametrize("plot", [plot_convergence, plot_attainment])
def test_failures_are_counted_and_an_optimizer_keeps_its_colour(plot):
    failed, options = Record(failure="boom"), {"on": "estimated"} if plot is plot_attainment else {}
    runs = made_comparison({"a": [failed], "b": [made_run([1]), failed]})
    both = plot(runs, ax=new_axes(), **options)
    assert legend_of(both) == ["a (1 of 1 failed)", "b (1 of 2 failed)"]
    alone = plot(runs, optimizers="b", ax=new_axes(), **options)
    assert marked(alone, "median")[0].get_color() == marked(both, "median")[1].get_color()
    nothing = plot(runs, optimizers="a", ax=new_axes(), **options)
    assert any("most runs failed" in text for text in rendered(nothing))


@settings(max_examples=20)
@given(st.lists(st.lists(st.tuples(*[st.integers(0, 5)] * 2), max_size=4), min_size=1, max_size=7))
def test_attainment_agrees_with_counting_the_runs(fronts):
    runs = made_comparison({"a": [made_run([1], result=made_result(front)) for front in fronts]})
    ax = plot_attainment(runs, on="estimated", ax=new_axes())
    line, (left, right), (bottom, top) = points(ax, "median"), ax.get_xlim(), ax.get_ylim()
    attained = Path(np.vstack([line, [line[-1, 0], line[0, 1]]])) if len(line) else None
    for wait, served in np.random.default_rng(0).uniform((left, bottom), (right, top), (60, 2)):
        share = np.mean([any(w <= wait and s >= served for w, s in front) for front in fronts])
        assert bool(attained and attained.contains_point((wait, served))) == (share >= 0.5)
        bands = [Path(band.get_xy()).contains_point((wait, served)) for band in marked(ax, "band")]
        assert any(bands) == (0.25 <= share < 0.75)


def test_real_runs_agree_with_the_tables_and_the_truth():
    problem = AdditiveNoise(FonsecaFleming(), sigma=0.2)
    runs = compare({"r": RandomSearch()}, {"ff": problem}, n_runs=1, max_evals=200, random_state=0)
    ax = plot_convergence(runs, ax=new_axes())
    assert_allclose(points(ax, "median")[-1], [200, runs.summary()["median"][0]])
    result = runs.results["r", "ff", 0]
    for on, values in [("true", problem.expected(result.X)), ("estimated", result.F)]:
        ax = plot_attainment(runs, on=on, ax=new_axes())
        assert set(map(tuple, points(ax, "median")[1::2])) <= set(map(tuple, values))
        assert (ax.get_title(), legend_of(ax)) == (f"ff, {on} values", ["r", "true front"])


def test_any_two_of_many_objectives_can_be_shown():
    problem = outline(5)
    result = made_result([1, 2, 3, 4, 5], problem=problem)
    runs = made_comparison({"a": [made_run([1], result=result)]}, problem)
    ax = plot_attainment(runs, objectives=["f5", "f2"], on="estimated", ax=new_axes())
    assert_allclose(points(ax, "median")[1], [5, 2])


def test_bad_input_is_refused():
    runs = made_comparison({"a": [made_run([1])]}, outline(1))
    for options in [{"problem": "x"}, {"scorer": "x"}, {"optimizers": ["x"]}, {"average": "x"}]:
        with pytest.raises(ValueError, match=f"{next(iter(options))}.*'x'"):
            plot_convergence(runs, **options)
    with pytest.raises(ValueError, match="needs two objectives"):
        plot_attainment(runs)
    with pytest.raises(TypeError, match="what compare returns"):
        plot_convergence(runs.to_frame())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_profile_counts_a_run_from_when_it_first_reaches_the_threshold(sign):
    each = [[9, 2, 5], [None, 4, 3], [1, 1, 1], [None, None, 8]]
    runs = [made_run([None if s is None else sign * s for s in scores]) for scores in each]
    made = made_comparison({"a": [*runs, Record(failure="boom")]}, greater=sign < 0)
    ax = plot_profile(made, threshold=sign * 3, ax=new_axes())
    assert_allclose(points(ax, "profile"), [[0, 0], [100, 1 / 5], [200, 2 / 5], [300, 3 / 5]])
    assert legend_of(ax) == ["a (1 of 5 failed)"]


def test_a_profile_spans_the_problems_each_with_its_threshold():
    scores = np.random.default_rng(0).random((2, 3, 5)) * [[1], [10], [100]]
    runs, goals = made_scores(scores, ["$a$", "_b"]), {"p0": 0.5, "p1": 5, "p2": 50}
    ax = plot_profile(runs, "error", threshold=goals, ax=new_axes())
    shares = (scores <= [[0.5], [5], [50]]).mean(axis=(1, 2))
    assert_allclose([points(ax, "profile", i)[-1, 1] for i in (0, 1)], shares)
    assert {"$a$", "_b"} <= set(rendered(ax))
    assert "No run has reached the threshold" in rendered(
        plot_profile(runs, threshold=-1, ax=new_axes())
    )
    for bad in (np.nan, "low", {"p0": 1}):
        with pytest.raises(ValueError, match="threshold"):
            plot_profile(runs, threshold=bad)

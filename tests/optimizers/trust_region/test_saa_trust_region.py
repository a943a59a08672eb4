"""Whole runs of SAATrustRegion."""

import warnings

import moocore
import numpy as np
import pytest
from pymoo.core.variable import Real
from pymoo.problems import get_problem

from mosimopt import SAATrustRegion
from mosimopt.metrics import FrontError
from mosimopt.problems import (
    AdditiveNoise,
    DesignSet,
    FonsecaFleming,
    Infeasible,
    KimRyu,
    SimulationProblem,
)
from tests.catalogue import HiddenNoise, bowls

BOX = [(-1, 2), (-1, 1)]
BOWLS_ERROR = FrontError(front=bowls([np.linspace(0, 1, 500), 0]).T)


def fit(problem, **settings):
    return SAATrustRegion(**{"random_state": 0, **settings}).fit(problem).result_


def exact(function, box=BOX):
    return SimulationProblem(lambda x, rng: function(x), box, objectives=2)


def error_on_the_sample_problem(result):
    """KimRyu's averages are bowls around the mean targets, whose Pareto set is a segment."""
    seeds = result.observations["seed"].unique()

    def averages(X):
        Y = KimRyu().simulate(np.repeat(X, len(seeds), axis=0), np.tile(seeds, len(X)))
        return Y.reshape(len(X), -1, 2).mean(axis=1)

    np.testing.assert_allclose(result.F, averages(result.X))
    at_0, *at_units = averages(np.array([[0, 0], [1, 0], [0, 1]]))
    targets = ((at_0 + 1 - at_units) / 2).T
    # The reference must be much denser than the result, or its own gaps count as error.
    return FrontError(front=averages(np.linspace(*targets, 2000)))(result.F)


@pytest.mark.parametrize(
    "settings",
    [{}, {"ends_first": False}, {"sample_size": "growing"}, {"sample_size": lambda k: 2 + k // 3}],
    ids=["defaults", "the paper's step 1", "growing", "a schedule"],
)
def test_a_typical_run_finds_the_front_of_the_sample_problem(settings):
    results = [fit(KimRyu(), max_evals=5000, random_state=seed, **settings) for seed in range(3)]
    sizes = np.array([len(result.F) for result in results])
    errors = np.array([error_on_the_sample_problem(result) for result in results])
    assert np.median(sizes) > 30
    assert np.median(errors * sizes) < 1  # even spacing gives about a fifth


@pytest.mark.parametrize("ends_first", [True, False])
def test_both_ends_follow_a_larger_sample(ends_first):
    """The first stream's Pareto set is [-1, 1] on the first axis. With the second it is [-2, 2]."""
    reach = {}

    def simulator(x, rng):
        target = np.array([reach.setdefault(rng.random(), 1 + 2 * len(reach)), 0])
        return [np.sum((x + target) ** 2), np.sum((x - target) ** 2)]

    problem = SimulationProblem(simulator, [(-15, 25)] * 2, 2)
    settings = {"sample_size": lambda k: 1 if k < 25 else 2, "ends_first": ends_first}
    result = fit(problem, max_evals=900, **settings)
    assert set(result.n_replications) == {2}
    np.testing.assert_allclose(result.X[[0, -1]], [[-2, 0], [2, 0]], atol=1e-6)


def test_revisiting_an_end_that_has_not_moved_takes_one_design():
    settings = {"sample_size": lambda k: 1 if k < 11 else 2, "max_evals": 600}
    X = fit(exact(bowls), **settings).observations[["x1", "x2", "seed"]]
    later = X[X["seed"].ne(X["seed"][0]).cummax()].groupby(["x1", "x2"]).size()
    new = later[later == 2].index.to_frame().to_numpy()
    for end in ([0, 0], [1, 0]):
        steps = np.linalg.norm((new - end) / np.ptp(BOX, axis=1), axis=1)
        assert np.isclose(steps[:, None], steps).sum(axis=1).max() >= 5  # a design around it
        assert steps.min() > 1e-3  # and no criticality step


@pytest.mark.parametrize("sample_size", [4, "growing", lambda k: 2 + k // 3])
def test_points_share_their_streams_and_none_is_simulated_twice(sample_size):
    result = fit(KimRyu(), sample_size=sample_size, max_evals=2500)
    calls = result.observations.copy()
    # Points are one where they agree to 11 decimals in the unit cube.
    calls[["x1", "x2"]] = ((calls[["x1", "x2"]] + 15) / 40).round(11)
    assert not calls.duplicated(["x1", "x2", "seed"]).any()
    streams = calls["seed"].unique().tolist()
    assert all(s == streams[: len(s)] for s in calls.groupby(["x1", "x2"])["seed"].agg(list))
    sizes = [np.unique(entry.n_replications).item() for entry in result.history]
    assert sizes == sorted(sizes) and sizes[-1] == len(streams)
    assert (sizes[0] == sizes[-1]) == (sample_size == 4)


def test_a_run_cut_off_while_the_sample_grows_keeps_the_smaller_samples_answer():
    problem = KimRyu()
    run = SAATrustRegion(sample_size=lambda k: 3 if k < 3 else 9, random_state=0).start(problem)
    while len(set((batch := run.ask()).seeds)) == 3:
        run.tell(batch, problem.simulate(batch.X, batch.seeds))
    before = run.result()
    run.tell(batch[:8], problem.simulate(batch.X[:8], batch.seeds[:8]))
    run.close()
    np.testing.assert_array_equal(run.result().F, before.F)
    assert set(run.result().n_replications) == {3}


def test_the_first_iterations_follow_the_papers_steps():
    """On two planes every model is exact, so each point can be worked out."""
    problem = exact(lambda x: x, [(0, 1), (0, 1)])
    settings = {"sample_size": 1, "radius": 0.1, "ends_first": False}
    for growth, second in ((1, 0.1), (2, 0.2)):
        X = fit(problem, max_evals=18, growth_factor=growth, **settings).observations
        X = X[["x1", "x2"]].to_numpy()
        np.testing.assert_allclose(np.linalg.norm(X[:9] - 0.5, axis=1), [0] + [0.1] * 8)
        # All three solutions are design points, so they cost nothing. An end comes next.
        ends = np.array([[0.4, 0.5], [0.5, 0.4]])
        assert any(np.allclose(np.linalg.norm(X[9:16] - end, axis=1), second) for end in ends)


def test_ends_first_reaches_both_ends_of_a_long_front_sooner():
    def reach(ends_first):
        settings = {"sample_size": 1, "radius": 0.002, "max_evals": 300, "ends_first": ends_first}
        return np.ptp(fit(exact(bowls), x0=[0.5, 0.01], **settings).X[:, 0])

    assert reach(True) > 0.999 > reach(False)


def radii_of_designs(function, x0, n_designs):
    """The radii of the first designs, which must all lie around ``x0``."""
    problem = exact(function, [(0, 1), (0, 1)])
    run = SAATrustRegion(sample_size=1, x0=x0, random_state=0).start(problem)
    radii = []
    while len(radii) < n_designs:
        batch = run.ask()
        run.tell(batch, problem.simulate(batch.X, batch.seeds))
        if len(batch) > 3:
            radii.append(np.unique(np.linalg.norm(batch.X - x0, axis=1).round(9)).item())
    return radii


def test_the_criticality_step_shrinks_the_region_at_a_minimum():
    radii = radii_of_designs(lambda x: bowls(x - 0.5), [0.5, 0.5], 5)
    np.testing.assert_allclose(radii, [0.1, 0.01, 1e-3, 1e-4, 1e-5])


def test_a_failed_iteration_keeps_the_centre_and_shrinks_the_region():
    def pit(x):  # the models see a slope, but every step is worse than the centre
        return x + 9 * np.any(x != 0.5) * (1 + x.sum())

    np.testing.assert_allclose(radii_of_designs(pit, [0.5, 0.5], 3), [0.1, 0.07, 0.049])


@pytest.mark.filterwarnings("ignore:.*common random numbers")
@pytest.mark.parametrize(
    ("problem", "x0"),
    [
        (FonsecaFleming(), [1.0, -0.5]),
        (get_problem("zdt1", n_var=3), None),
        (get_problem("zdt2", n_var=2), [1.0, 1.0]),
    ],
    ids=["concave", "on a bound", "from a corner"],
)
def test_covers_a_front_without_noise(problem, x0):
    result = fit(problem, sample_size=1, x0=x0, max_evals=600)
    assert FrontError()(result, problem) < 0.01


def test_ten_variables():
    weights = np.linspace(1, 4, 10)

    def objectives(x):
        return np.array([weights @ x**2, weights @ (x - 1) ** 2])

    def simulator(x, rng):
        return objectives(x) * rng.normal(1, 0.1, 2)

    result = fit(SimulationProblem(simulator, [(-3, 8)] * 10, 2), sample_size=2, max_evals=6000)
    error = FrontError(front=[objectives(np.full(10, t)) for t in np.linspace(0, 1, 300)])
    assert error([objectives(x) for x in result.X]) < 0.02


def test_one_variable_beside_a_fixed_one_by_name_and_maximised():
    problem = SimulationProblem(
        lambda x, rng: {"cost": x["a"] ** 2, "gain": -((x["a"] - x["b"]) ** 2)},
        {"a": Real(bounds=(-5, 9)), "b": Real(bounds=(1, 1))},
        {"cost": "min", "gain": "max"},
    )
    result = fit(problem, sample_size=1, x0={"a": 7.3, "b": 1}, max_evals=200)
    assert result.observations["a"][0] == 7.3
    assert BOWLS_ERROR(result.F * [1, -1]) < 0.01


@pytest.mark.parametrize("width", [3, 1000])
def test_the_defaults_serve_in_other_units_and_boxes(width):
    scale, shift = np.array([1e-6, 1e5]), np.array([0, 1e7])
    box = np.outer(scale, [-width, 2 * width]) + shift[:, None]
    problem = exact(lambda x: bowls((x - shift) / scale) * [1e12, 1e-9] + [1e13, 0], box.tolist())
    result = fit(problem, sample_size=1, max_evals=700)
    assert BOWLS_ERROR(bowls(((result.X - shift) / scale).T).T) < 0.01


def test_converges_where_the_objectives_agree():
    result = fit(exact(lambda x: bowls(x)[[0, 0]] * [1, 3]), sample_size=1)
    assert result.stop_reason == "converged" and result.n_evals < 500
    np.testing.assert_allclose(result.X, [[0, 0]], atol=1e-6)


def test_converges_at_the_start_on_a_plateau():
    result = fit(exact(lambda x: [1.0, 0.0]), sample_size=1)
    assert result.stop_reason == "converged"
    np.testing.assert_array_equal(result.X, [[0.5, 0]])


def test_goes_round_an_infeasible_start_and_warns():
    def simulator(x):
        if np.hypot(x[0] - 0.5, x[1]) < 0.1:
            raise Infeasible
        return bowls(x)

    with pytest.warns(UserWarning, match=r"x0=\[0.5, 0\] is infeasible"):
        result = fit(exact(simulator), sample_size=1, x0=[0.5, 0], max_evals=800)
    assert np.hypot(*(result.X - [0.5, 0]).T).min() >= 0.1
    assert BOWLS_ERROR(result.F) < 0.01


@pytest.mark.filterwarnings("ignore:(?s).*are skipped")
def test_failures_do_not_undo_the_common_random_numbers():
    fails = iter(np.random.default_rng(0).random(4000) < 0.15)

    def simulator(x, rng):
        return [np.nan] * 2 if next(fails) else bowls(x) + rng.normal(0, 5, 2)

    result = fit(SimulationProblem(simulator, BOX, 2), max_evals=4000, on_error="skip")
    assert result.n_failed > 500
    assert BOWLS_ERROR(bowls(result.X.T).T) < 0.01


def test_warns_and_replicates_independently_only_without_control_of_the_noise():
    with pytest.warns(UserWarning, match="common random numbers") as caught:
        result = fit(HiddenNoise(), max_evals=300)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.observations["seed"].is_unique
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(AdditiveNoise(FonsecaFleming(), 0.1), max_evals=300)


@pytest.mark.parametrize("max_evals", [129, *range(120, 240, 10)])
def test_a_budget_pays_for_whole_points_only_and_all_of_them_count(max_evals):
    result = fit(KimRyu(), max_evals=max_evals)
    assert result.n_evals == max_evals // 10 * 10 and set(result.n_replications) == {10}
    averages = result.observations.groupby(["x1", "x2"])[["f1", "f2"]].mean().to_numpy()
    np.testing.assert_allclose(result.F, np.unique(moocore.filter_dominated(averages), axis=0))


def never(x, rng):
    raise AssertionError("simulated")


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (SimulationProblem(never, BOX, 3), {}, "exactly 2 objectives.*Use "),
        (SimulationProblem(never, BOX, 1), {}, "exactly 2 objectives.*Use "),
        (SimulationProblem(never, [(0, 1)] * 31, 2), {}, "at most 30 variables"),
        (DesignSet(KimRyu(), [[0, 0], [1, 1]]), {}, "DesignSet. Use MMOBA"),
        (None, {"max_evals": 119}, "at least 120"),
        (None, {"x0": [3, 0]}, r"x0.*'x1' = 3.0"),
        (None, {"x0": [0, np.nan]}, "x0.*nan"),
        (None, {"x0": [0, 0, 0]}, "x0.*2 values"),
        (None, {"x0": [[0, 0], [1, 1]]}, "x0.*2 points"),
        (None, {"x0": "middle"}, "x0"),
        (None, {"sample_size": 2.5}, "sample_size"),
        (None, {"sample_size": lambda k: 0}, r"sample_size\(1\)"),
        (None, {"radius": 0.8}, "radius"),
        (None, {"min_radius": 0.2}, "min_radius < radius"),
    ],
)
def test_refuses_before_simulating(problem, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(problem or SimulationProblem(never, BOX, 2), **settings)


def test_a_falling_schedule_is_an_error():
    with pytest.raises(ValueError, match=r"never fall.*sample_size\(2\) is 8 after 9"):
        fit(KimRyu(), sample_size=lambda k: 10 - k)

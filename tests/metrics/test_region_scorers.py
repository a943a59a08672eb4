import numpy as np
import pytest

from benchmarks.papers.guarantees import Needle
from mosimopt import PBnB, RandomSearch, ReplicatedMOPBnB, compare
from mosimopt.core.regions import Regions
from mosimopt.metrics import Concentration, Margin, VolumeRatio
from mosimopt.problems import Infeasible, Norm, SimulationProblem


def retaining(problem, *intervals):
    """A result on a problem of one variable, with the given intervals retained."""
    result = RandomSearch(max_evals=20, random_state=0).fit(problem).result_
    lower, upper = np.array(intervals, dtype=float).T[:, :, None]
    result.regions = Regions(result._schema.space, lower, upper, np.zeros(len(lower), dtype=int))
    return result


def test_scores_match_the_geometry():
    problem = Norm(n_var=1)  # the best fifth is [-200, 200]
    result = retaining(problem, (-100, 0), (100, 1000))
    tolerance = 4 * np.hypot(0.004, 0.004)  # standard errors of the threshold and of the share
    assert VolumeRatio()(result) == pytest.approx(0.5)
    assert Concentration(closeness=0.2)(result, problem) == pytest.approx(0.2, abs=tolerance)
    assert Margin(closeness=0.2)(result, problem) == pytest.approx(0.4, abs=tolerance / 2)


def test_several_objectives_go_by_distance_to_the_front_and_integers_by_count():
    problem = Needle(n_obj=2, levels=200)  # the best are 0 to 3, and then 199 downwards
    result = retaining(problem, (2, 5), (199, 199))
    score = Concentration(closeness=0.0225, n_samples=40_000)(result, problem)
    assert score == pytest.approx(3 / 5, abs=4 * 0.0025)


def test_an_unknown_truth_is_estimated_in_the_users_sense_without_infeasible_points():
    def simulator(x, rng):
        if x[0] > 0.75:
            raise Infeasible
        return [rng.normal(x[0], 0.001)]

    problem = SimulationProblem(simulator, [(0, 1)], {"value": "max"})
    scorer = Concentration(closeness=0.25, n_samples=100, n_replications=2)
    assert scorer(retaining(problem, (0.7, 0.75)), problem) == 1
    assert scorer(retaining(problem, (0, 0.3), (0.8, 1)), problem) == 0


def test_compare_scores_only_the_end_of_a_run():
    scoring = {"volume": VolumeRatio(), "margin": Margin(n_samples=100)}
    runs = compare({"pbnb": PBnB()}, {"norm": Norm(2)}, scoring=scoring, n_runs=1, max_evals=2000)
    (result,) = runs.results.values()
    assert runs.to_frame()["volume"].tolist() == [result.regions.volume_share]
    assert runs.to_frame(history=True)["volume"].isna().any()


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="this result has none"):
        VolumeRatio()(RandomSearch(max_evals=5).fit(Norm()))
    with pytest.raises(ValueError, match="closeness must be"):
        Margin(closeness=1)
    with pytest.raises(ValueError, match="Use at least 100000"):
        Concentration(closeness=1e-4)
    unknown = SimulationProblem(lambda x, rng: x, [(0, 1), (0, 1)], 2)
    with pytest.raises(ValueError, match="needs the problem's true front"):
        Concentration()(ReplicatedMOPBnB(max_evals=20).fit(unknown), unknown)
    with pytest.raises(ValueError, match="other variables"):
        Concentration()(PBnB(max_evals=20).fit(Norm(2)), Norm(3))

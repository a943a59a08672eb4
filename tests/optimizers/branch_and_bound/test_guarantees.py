import pytest

from benchmarks.papers import guarantees as check
from mosimopt import PBnB, ReplicatedMOPBnB, SingleObservationMOPBnB
from mosimopt.problems import FonsecaFleming, Infeasible, Norm, SimulationProblem
from tests.optimizers.branch_and_bound.support import NOISY_FF, ladder

SO, WR = SingleObservationMOPBnB, ReplicatedMOPBnB
FF = FonsecaFleming()


def half_infeasible(x, rng):
    if x[0] > 0.5:
        raise Infeasible
    return [x[0]]


INFEASIBLE = SimulationProblem(half_infeasible, [(0, 1)], 1)
CONSTRAINED = SimulationProblem(lambda x, rng: [x[0], -1.0], [(0, 1)], 1, 1)


@pytest.mark.parametrize(
    ("optimizer", "problem", "probability", "words"),
    [
        (SO(average=False), FF, 0.9, "best 10% of the domain by distance to the true front"),
        (SO(average=False, sample_size=5), FF, 1 - 0.9**5, "Theorem 1"),
        (SO(average=False, max_evals=70), FF, 0.9, "Iteration 2 was cut short"),
        (SO(average=False, max_evals=57), FF, None, "first iteration was not completed"),
        (SO(average=False, max_evals=58), FF, 0.9, "has no noise"),
        (SO(), FF, None, "average=False"),
        (SO(average=False), ladder(2, 1.0), None, "with noise"),
        (SO(average=False), CONSTRAINED, None, "constraints"),
        (WR(n_replications=1, error_rate=0.05), FF, 0.95, "has no noise"),
        (WR(), FF, 0.9, "Theorem 2"),
        (WR(), ladder(3, 0.3), 0.9 * 0.7, "Corollary 5"),
        (WR(error_rate=0.5), ladder(2, 0.3), None, "error_rate=0.5 is too large"),
        (WR(max_replications=20), NOISY_FF, None, "iteration 1 needed more replications"),
        (WR(max_evals=2000), NOISY_FF, None, "first iteration was not completed"),
        (WR(max_evals=700), ladder(2, 0.01, levels=200), None, "iteration 2 was cut short"),
        (WR(), INFEASIBLE, None, "infeasible"),
        (PBnB(), Norm(), 0.75, "by objective value"),
        (PBnB(), ladder(1, 1.0), 0.5, "symmetric noise"),
        (PBnB(error_schedule="fixed", error_rate=0.1), ladder(1, 1.0), 0.8, "Theorem 3"),
        (PBnB(n_replications=30), ladder(1, 1.0), 0.5, "Theorem 3"),
        (PBnB(n_replications=2), ladder(1, 1.0), None, "n_replications=2 is below"),
        (PBnB(error_rate=0.5), ladder(1, 1.0), None, "too large"),
    ],
)
def test_a_result_states_its_bound_or_why_it_has_none(optimizer, problem, probability, words):
    guarantee = optimizer.set_params(max_iter=2, random_state=0).fit(problem).result_.guarantee
    assert guarantee.probability == pytest.approx(probability)
    assert words in str(guarantee)
    assert str(guarantee).startswith("No bound") == (probability is None)


def test_too_few_points_break_the_nominal_bound_but_not_the_stated_one():
    # The control hits in 41% of runs. With 300, that is 3 standard errors below the 51% at which
    # the binomial test rejects the nominal 60%.
    tally = check.tally(*check.CASES[check.CONTROL], n_runs=300)
    assert check.is_kept(tally.hits, tally.runs, tally.promise)
    assert not check.is_kept(tally.hits, tally.runs, 1 - check.ERROR_RATE)

import pickle

import numpy as np
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.util.archive import MultiObjectiveArchive

from mosimopt import NSGA2Baseline, RandomSearch, SingleObservationMOPBnB
from mosimopt.problems import Infeasible, MultiplicativeNoise, SimulationProblem
from tests.catalogue import MIXED, assert_same, clinic

ZDT = get_problem("zdt1", n_var=3)
NOISY = MultiplicativeNoise(ZDT, 0.1)


def algorithm(**settings):
    return SingleObservationMOPBnB(**{"max_evals": 400, "random_state": 0, **settings}).to_pymoo()


@pytest.mark.parametrize(
    ("termination", "n_eval"),
    [
        (None, 400),
        (("n_eval", 777), 777),
        (TerminationCollection(get_termination("n_gen", 99), get_termination("n_eval", 555)), 555),
        (DefaultMultiObjectiveTermination(n_max_evals=600), 600),
    ],
)
def test_a_termination_replaces_the_budget_exactly(termination, n_eval):
    res = minimize(NOISY, algorithm(), termination)
    assert res.algorithm.evaluator.n_eval == res.algorithm.result_.n_evals == n_eval


def test_a_generation_is_an_iteration():
    res = minimize(NOISY, algorithm(), ("n_gen", 6), seed=3)
    fitted = SingleObservationMOPBnB(max_iter=6, random_state=3).fit(NOISY).result_
    assert_same(res.algorithm.result_, fitted)
    assert fitted.n_evals > 400


def test_the_algorithms_own_end_and_a_time_limit_end_the_loop():
    assert minimize(NOISY, algorithm(max_iter=2), ("n_gen", 50)).algorithm.n_gen == 3
    res = minimize(NOISY, RandomSearch().to_pymoo(), ("time", 0.02))
    assert res.algorithm.result_.stop_reason == "stopped"


def test_verbose_callback_and_history(capsys):
    seen = []
    res = minimize(
        NOISY,
        NSGA2Baseline(n_replications=2).to_pymoo(),
        ("n_eval", 300),
        verbose=True,
        save_history=True,
        callback=lambda a: seen.append((a.n_gen, a.evaluator.n_eval)),
    )
    assert seen == [(1, 100), (2, 200), (3, 300)]
    assert [entry.evaluator.n_eval for entry in res.history] == [100, 200, 300]
    np.testing.assert_array_equal(res.history[0].opt.get("F"), res.algorithm.result_.history[0].F)
    assert "n_nds" in capsys.readouterr().out


def test_a_checkpoint_resumes():
    running = algorithm().setup(NOISY)
    running.next()
    resumed = minimize(NOISY, pickle.loads(pickle.dumps(running)), copy_algorithm=False)
    np.testing.assert_array_equal(resumed.F, minimize(NOISY, algorithm()).F)


def test_values_from_outside_and_evaluators_of_the_users():
    running = algorithm().setup(ZDT)
    while running.has_next():
        population = running.ask()
        Evaluator().eval(StaticProblem(ZDT, F=ZDT.evaluate(population.get("X"))), population)
        running.tell(infills=population)
    expected = minimize(ZDT, algorithm())
    np.testing.assert_array_equal(running.result().F, expected.F)
    assert running.evaluator.n_eval == 400
    sizes = []
    evaluator = Evaluator(callback=lambda population: sizes.append(len(population)))
    res = minimize(ZDT, algorithm(), evaluator=evaluator, archive=MultiObjectiveArchive())
    np.testing.assert_array_equal(res.F, expected.F)
    assert sum(sizes) == 400 and len(res.archive)


def test_unevaluated_individuals_are_refused():
    running = algorithm().setup(ZDT)
    with pytest.raises(ValueError, match="Evaluate"):
        running.tell(infills=running.ask())


def test_pymoo_gets_minimised_values_and_named_points():
    problem = SimulationProblem(clinic, MIXED, {"wait": "min", "served": "max"}, ["overtime"])
    res = minimize(problem, algorithm(), verbose=True)
    np.testing.assert_array_equal(res.F, res.algorithm.result_.F * [1, -1])
    assert (res.F[:, 1] < 0).all() and (res.G <= 0).all() and list(res.X[0]) == list(MIXED)


def test_forgetting_to_pymoo_or_fit_is_explained():
    with pytest.raises(AttributeError, match="to_pymoo"):
        minimize(ZDT, RandomSearch())
    with pytest.raises(AttributeError, match="Call fit"):
        _ = RandomSearch().result_


def nowhere(x, rng):
    raise Infeasible


@pytest.mark.parametrize("simulator", [nowhere, lambda x, rng: [x[0], -x[0], 1.0]])
def test_nothing_feasible_is_none_as_in_pymoo(simulator):
    with pytest.warns(UserWarning, match="No feasible"):
        res = minimize(SimulationProblem(simulator, [(0, 1)], 2, 1), algorithm(), verbose=True)
    assert res.X is None

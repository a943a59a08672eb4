import numpy as np
import pandas as pd
import pytest

from mosimopt import NSGA2Baseline, RandomSearch, SingleObservationMOPBnB
from mosimopt.driver import batches
from mosimopt.problems import AdditiveNoise, FonsecaFleming, SimulationError, SimulationProblem
from tests.catalogue import assert_same

OUTSIDE = SimulationProblem(None, [(0, 1)] * 2, {"cost": "min", "gain": "max"}, ["limit"])
NAMES = ["cost", "gain", "limit"]


def start(**settings):
    return RandomSearch(**{"max_evals": 10, "random_state": 0, **settings}).start(OUTSIDE)


def outputs(batch):
    return np.column_stack([batch.X[:, 0], batch.X[:, 0], batch.X[:, 1] - 0.7])


@pytest.mark.parametrize(
    "form",
    [
        lambda Y: Y,
        lambda Y: Y.tolist(),
        lambda Y: (Y[:, :2], Y[:, 2:]),
        lambda Y: pd.DataFrame(Y, columns=NAMES)[NAMES[::-1]],
        lambda Y: [dict(zip(NAMES, row, strict=True)) for row in Y],
    ],
)
def test_values_in_any_form_keep_the_users_signs(form):
    run = start()
    batch = run.ask()
    run.tell(batch, form(outputs(batch)))
    assert run.done
    result = run.result()
    assert len(result.X) == (batch.X[:, 1] <= 0.7).sum()
    np.testing.assert_array_equal(result.F, result.X[:, [0, 0]])


@pytest.mark.filterwarnings("ignore:No feasible")
def test_single_rows_and_asking_again():
    run = start()
    batch = run.ask()
    run.tell(batch[3], outputs(batch)[3])
    assert run.ask().ids.tolist() == [0, 1, 2, 4, 5, 6, 7, 8, 9]
    run.close()
    assert (run.result().n_evals, run.result().stop_reason) == (1, "stopped")
    with pytest.raises(RuntimeError, match="has ended"):
        run.ask()


def test_a_refused_tell_stores_nothing():
    run = start()
    batch = run.ask()
    Y = outputs(batch)
    run.tell(batch[:2], Y[:2])
    with pytest.raises(ValueError, match="told before"):
        run.tell(batch, Y)
    with pytest.raises(ValueError, match="twice"):
        run.tell(batch[[4, 4]], Y[:2])
    with pytest.raises(ValueError, match=r"shape \(8, 3\) is needed"):
        run.tell(batch[2:], Y[2:, :2])
    with pytest.raises(ValueError, match="another run"):
        run.tell(start(random_state=1).ask()[2:], Y[2:])
    with pytest.raises(SimulationError, match=f"seed={batch.seeds[9]}"):
        run.tell(batch[2:], np.vstack([Y[2:9], [np.nan] * 3]))
    with pytest.raises(TypeError, match="batch"):
        run.tell(batch.X, Y)
    assert len(run.ask()) == 8


def test_failed_and_infeasible_rows():
    run = start(on_error="skip")
    batch = run.ask()
    Y = outputs(batch)
    Y[0] = np.nan
    with pytest.warns(RuntimeWarning, match="skipped"):
        run.tell(batch, Y, infeasible=np.arange(10) == 1)
    assert list(run.result().observations["status"][:3]) == ["failed", "infeasible", "ok"]


def test_fit_needs_a_simulator():
    with pytest.raises(SimulationError, match=r"no simulator.*start"):
        RandomSearch().fit(OUTSIDE)


def test_the_size_of_batches_changes_no_replication(monkeypatch):
    problem = AdditiveNoise(FonsecaFleming(), 0.1)
    optimizer = NSGA2Baseline(n_replications=3, max_evals=450, random_state=0)
    whole = optimizer.fit(problem).result_.observations
    monkeypatch.setattr(batches, "MAX_BATCH", 7)
    assert optimizer.fit(problem).result_.observations.equals(whole)


def test_a_failing_callback_keeps_the_work():
    optimizer = RandomSearch(random_state=0)
    with pytest.raises(ZeroDivisionError):
        optimizer.fit(FonsecaFleming(), callback=lambda result: 1 / 0)
    assert (optimizer.result_.n_evals, optimizer.result_.stop_reason) == (50, "error")


def test_ctrl_c_inside_the_algorithm_falls_back_on_its_last_answer():
    def radius(k):
        if k == 4:
            raise KeyboardInterrupt
        return 0.05

    with pytest.warns(UserWarning, match="Interrupted"):
        cut = SingleObservationMOPBnB(radius=radius, random_state=0).fit(FonsecaFleming()).result_
    whole = SingleObservationMOPBnB(radius=radius, random_state=0, max_iter=3)
    assert_same(cut, whole.fit(FonsecaFleming()).result_)


def test_an_endless_run_and_too_small_a_budget_are_refused():
    with pytest.raises(ValueError, match="never end"):
        RandomSearch(max_evals=None).fit(FonsecaFleming())
    with pytest.raises(ValueError, match=r"at least 1000 .* max_evals=999"):
        NSGA2Baseline(n_replications=20, max_evals=999).fit(FonsecaFleming())


def test_verbose_shows_a_bar(capsys):
    RandomSearch(max_evals=70).fit(FonsecaFleming())
    assert capsys.readouterr().err == ""
    RandomSearch(max_evals=70, verbose=True).fit(FonsecaFleming())
    assert "70/70" in capsys.readouterr().err

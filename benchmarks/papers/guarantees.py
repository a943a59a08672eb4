"""How often the retained region meets the level set, beside the bound that each run states.

The level set is a narrow well that nothing outside it points to, so a run that misses it early
prunes it. The control takes too few points and must fall short of the nominal bound. The command
fails if a stated bound is broken, or if the control is not caught.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from scipy import stats

from benchmarks.papers.study import show
from mosimopt import Optimizer, PBnB, ReplicatedMOPBnB, SingleObservationMOPBnB
from mosimopt.problems import AdditiveNoise
from mosimopt.problems.truth import Formula

CLOSENESS, ERROR_RATE = 0.02, 0.4
SHARED = {"closeness": CLOSENESS, "error_rate": ERROR_RATE, "max_iter": 3, "max_evals": None}


class Needle(Formula):
    """Equal objectives of one variable: a well in the first 2%, then a slope away from it."""

    def __init__(self, n_obj: int, levels: int | None = None) -> None:
        self.length = levels or 1
        top, vtype = (1.0, float) if levels is None else (levels - 1, int)
        super().__init__(n_var=1, n_obj=n_obj, xl=0, xu=top, vtype=vtype)

    def _objectives(self, X: np.ndarray) -> np.ndarray:
        u = X / self.length
        return np.repeat(np.where(u < CLOSENESS, u, 2 - u), self.n_obj, axis=1)

    def _calc_pareto_front(self) -> np.ndarray:
        return np.zeros((1, self.n_obj))


CONTROL = "control: single observation with 5 points a box"
CASES = {
    "single observation, no noise": (
        SingleObservationMOPBnB(average=False, n_pruned_samples=5, **SHARED),
        Needle(2),
    ),
    "replicated, no noise": (ReplicatedMOPBnB(n_replications=1, **SHARED), Needle(2)),
    "replicated, noisy lattice": (
        ReplicatedMOPBnB(**SHARED).set_params(error_rate=0.2),
        AdditiveNoise(Needle(2, levels=200), sigma=0.003),
    ),
    "PBnB, no noise": (PBnB(n_replications=1, branching_factor=2, **SHARED), Needle(1)),
    **{
        f"PBnB, noisy, {schedule}": (
            PBnB(error_schedule=schedule, branching_factor=2, **SHARED).set_params(error_rate=0.25),
            AdditiveNoise(Needle(1), sigma=0.5),
        )
        for schedule in ("halved", "fixed")
    },
    CONTROL: (
        SingleObservationMOPBnB(average=False, n_pruned_samples=5, sample_size=5, **SHARED),
        Needle(2),
    ),
}


class Tally(NamedTuple):
    runs: int  # those that stated a bound
    hits: int
    promise: float


def tally(optimizer: Optimizer, problem: Problem, n_runs: int) -> Tally:
    """Count the runs that state a bound, and those of them that keep part of the well."""
    edge = CLOSENESS * getattr(problem, "problem", problem).length
    promises, hits = [], 0
    for seed in range(1000, 1000 + n_runs):
        result = optimizer.set_params(random_state=seed).fit(problem).result_
        if result.guarantee.probability is not None:
            promises.append(result.guarantee.probability)
            hits += int(result.regions.lower[result.regions.pruned_at == 0].min() < edge)
    return Tally(len(promises), hits, max(promises))


def is_kept(hits: int, runs: int, promise: float) -> bool:
    """Whether a one-sided binomial test at 0.1% lets the promise stand."""
    return stats.binomtest(hits, runs, promise, alternative="less").pvalue > 0.001


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="30 runs of each and not 500, unsaved")
    options = parser.parse_args()
    rows, faults = [], []
    for name, (optimizer, problem) in CASES.items():
        runs, hits, promise = tally(optimizer, problem, 30 if options.quick else 500)
        rows.append({"case": name, "runs": runs, "share": hits / runs, "stated_bound": promise})
        if not is_kept(hits, runs, promise):
            faults.append(f"The bound is broken for {name}.")
        if name == CONTROL and is_kept(hits, runs, 1 - ERROR_RATE):
            faults.append("The control was not caught.")
    show("guarantees", pd.DataFrame(rows), options)
    if faults:
        raise SystemExit(" ".join(faults))


if __name__ == "__main__":
    main()

"""How well the optimizers search under rules and on log scales: IGD+ to the exact front."""

import argparse
from itertools import product

import moocore
import numpy as np
import pandas as pd

from benchmarks import RESULTS
from benchmarks.scoreboard.runs import FIRST_SEED
from benchmarks.suites.stated import CASES, Stated
from mosimopt import RTEA, AdaptiveParetoSearch, NSGA2Baseline, Optimizer, RandomSearch

N_SEEDS = 10
OPTIMIZERS = (AdaptiveParetoSearch(n_solutions=20), RTEA(), NSGA2Baseline(), RandomSearch())


def igd_plus(case: Stated, optimizer: Optimizer) -> float:
    """Return the true values' IGD+, scaled by the front's range. NaN if the case is refused."""
    problem = case.problem()
    try:
        optimizer._check(problem)
    except ValueError:
        return np.nan
    span = np.ptp(case.front, axis=0)
    return moocore.igd_plus(case.truth(optimizer.fit(problem).result_.X) / span, case.front / span)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small run of each, unsaved")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="others are not saved")
    options = parser.parse_args()
    seeds = options.first_seed + np.arange(1 if options.quick else N_SEEDS)
    rows = []
    for name in list(CASES)[: 1 if options.quick else None]:
        case = CASES[name]()
        for optimizer, seed in product(OPTIMIZERS, seeds.tolist()):
            optimizer.set_params(max_evals=50 if options.quick else case.budget, random_state=seed)
            rows.append(
                (name, case.budget, type(optimizer).__name__, seed, igd_plus(case, optimizer))
            )
    runs = pd.DataFrame(rows, columns=["case", "budget", "optimizer", "seed", "igd_plus"]).dropna()
    if not options.quick and options.first_seed == FIRST_SEED:
        runs.to_csv(RESULTS / "stated.csv", index=False, float_format="%.4g")
    table = runs.groupby(["case", "optimizer"], sort=False)["igd_plus"].agg(["median", "max"])
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()

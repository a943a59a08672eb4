"""What each part of AdaptiveParetoSearch is worth: its results with that part switched off."""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from benchmarks import RESULTS
from benchmarks.scoreboard.runs import FIRST_SEED, coverage
from benchmarks.suites import build
from mosimopt import AdaptiveParetoSearch
from mosimopt.metrics import FrontError
from mosimopt.optimizers.adaptive.tuning import Tuning
from mosimopt.problems import AdditiveNoise

BUDGET, N_SEEDS = 2_000, 5
CASES = ("kink", "basin", "units", "ff-5", "zdt4", "wfg9")
WHOLE = "nothing"
#: For each part, the values by group of ``Tuning`` that switch it off.
PARTS: dict[str, dict[str, dict[str, Any]]] = {
    WHOLE: {},
    "distances": {"fitting": {"distance_weight": 0.0}},
    "acquisition": {"acquisition": {"rule_shares": (0.0, 0.0, 1.0), "optimistic_share": 0.0}},
    "exploration": {
        "shares": dict.fromkeys(
            [
                *("scatter", "scatter_converged", "scatter_without_signal"),
                *("basins", "basins_converged", "ends", "bridges", "surprises"),
            ],
            0.0,
        )
    },
    "mutants": {"shares": {"mutants": 0.0, "max_extra_mutants": 0.0}},
    "common streams": {"stages": {"stream_group": 1, "constrained_stream_group": 1}},
    "validation": {"stages": {"validation_ratio": 0.0}},
    "refutation": {"success": {"refuting_errors": np.inf}},
    "doubtful ends": {
        "comparison": {"least_price": np.inf},
        "reporting": {"slope_ratio": 0.0, "lattice_slope_ratio": 0.0},
    },
    "confirmation": {"stages": {"confirmation_share": 0.0}},
}


def case(name: str, seed: int) -> Problem:
    """Return a scoreboard case, or ZDT4, whose many local fronts defeat the models."""
    if name == "zdt4":
        return AdditiveNoise(get_problem("zdt4", n_var=3), sigma=0.05)
    return build(name, seed)


def run(off: str, name: str, seed: int, budget: int) -> dict[str, Any]:
    groups = {name: replace(getattr(Tuning(), name), **new) for name, new in PARTS[off].items()}
    ablated = type("Ablated", (AdaptiveParetoSearch,), {"_tuning": Tuning(**groups)})
    problem = case(name, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = ablated(max_evals=budget, random_state=seed).fit(problem).result_
    error, covered = FrontError()(result, problem), coverage(result, problem)
    return {"off": off, "case": name, "seed": seed, "error": error, "coverage": covered}


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return geometric means over seeds, their ratio to the whole method's, and the coverage."""
    logs = runs.assign(error=np.log(runs["error"]))
    table = logs.pivot_table("error", "off", "case", sort=False)
    table["ratio"] = (table - table.loc[WHOLE]).mean(axis=1)
    return np.exp(table).assign(coverage=runs.groupby("off")["coverage"].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small case, unsaved")
    quick = parser.parse_args().quick
    budget, n_seeds, cases = (36, 1, CASES[:1]) if quick else (BUDGET, N_SEEDS, CASES)
    rows = []
    for seed, name, off in product(range(FIRST_SEED, FIRST_SEED + n_seeds), cases, PARTS):
        rows.append(run(off, name, seed, budget))
        if not quick:
            pd.DataFrame(rows).to_csv(RESULTS / "ablation.csv", index=False, float_format="%.4g")
    print(summarise(pd.DataFrame(rows)).to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()

"""Rerun Tables 1 and 2 of Kim and Ryu (2011), and their best cases with our defaults.

Usage: ``python -m benchmarks.papers.kim_ryu_2011``, with "--quick" for a few small runs.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.papers.study import means, parse, seeds, show
from mosimopt import Result, SAATrustRegion
from mosimopt.core.dominance import nondominated
from mosimopt.core.types import Array
from mosimopt.metrics import GD, FrontError
from mosimopt.problems import KimRyu

PROBLEM = KimRyu()
WIDTH = float(PROBLEM.xu[0] - PROBLEM.xl[0])
PAPERS_SETTINGS: dict[str, Any] = {
    "x0": [5, 5],
    "radius": 0.8 / WIDTH,
    "min_radius": 0.001 / WIDTH,
    "growth_factor": 1,
    "ends_first": False,
}
LEVELS = (0.1, 0.5, 1)
#: By sample size and budget: the mean and "standard error" of Table 1, and the counts of Table 2.
PAPER = {
    (5, 5_000): (0.4998, 0.9987, 23, 81, 90),
    (10, 5_000): (0.2920, 0.4895, 47, 86, 91),
    (50, 5_000): (0.5108, 0.4661, 6, 67, 88),
    (100, 5_000): (9.6350, 2.2765, 0, 0, 0),
    (5, 20_000): (0.3177, 0.5762, 47, 83, 90),
    (10, 20_000): (0.2182, 0.3003, 50, 86, 97),
    (50, 20_000): (0.1532, 0.3395, 63, 94, 98),
    (100, 20_000): (0.1743, 0.2965, 56, 92, 98),
}
PAPERS_COLUMNS = ["paper_gd", "paper_sd", *(f"paper_below_{level}" for level in LEVELS)]
FRONT = PROBLEM.pareto_front()[::4]  # the paper's has about 2,500 points


def answer_at(result: Result, sample_size: int, budget: int) -> Array:
    """Return the solutions of the same run with a smaller budget, which is a prefix of it."""
    calls = result.observations[["x1", "x2", "f1", "f2"]].to_numpy()[:budget]
    points = calls.reshape(-1, sample_size, 4).mean(axis=1)
    return points[nondominated(points[:, 2:]), :2]


def gd_of_exact_solution(result: Result, count: int) -> float:
    """Return the GD of ``count`` evenly spaced points that solve the run's sample problem exactly.

    Each average is a bowl around a mean centre, which three values of it locate.
    """
    streams = result.observations["seed"].unique()
    at_0, *at_units = (PROBLEM.simulate(x, streams).mean(axis=0) for x in ([0, 0], [1, 0], [0, 1]))
    first, second = ((at_0 + 1 - at_units) / 2).T
    return GD(front=FRONT)(PROBLEM.expected(np.linspace(first, second, count)))


def measures(result: Result, X: Array) -> dict[str, float]:
    F = PROBLEM.expected(X)
    return {
        "gd": GD(front=FRONT)(F),
        "exact_gd": gd_of_exact_solution(result, len(X)),
        "solutions": len(X),
        "front_error": FrontError(front=FRONT)(F),
        "on_a_bound": float(np.isin(X, PROBLEM.bounds()).any()),
    }


def summary(runs: Sequence[dict[str, float]]) -> dict[str, float]:
    gd = pd.DataFrame(runs)["gd"]
    counts = {f"below_{level}": int((gd < level).sum()) for level in LEVELS}
    averages = {k: v for k, v in means(runs).items() if k == "gd_se" or not k.endswith("_se")}
    return {**averages, "gd_sd": gd.std(), "gd_median": gd.median(), **counts}


def fit(seed: int, **settings: Any) -> Result:
    return SAATrustRegion(random_state=seed, **settings).fit(PROBLEM).result_


def tables(options: argparse.Namespace) -> None:
    runs: dict[tuple[int, int], list[dict[str, float]]] = {case: [] for case in PAPER}
    for size in (50, 100) if options.quick else (5, 10, 50, 100):
        for seed in seeds(options, 100):
            result = fit(seed, sample_size=size, max_evals=20_000, **PAPERS_SETTINGS)
            for budget in (5_000, 20_000):
                runs[size, budget].append(measures(result, answer_at(result, size, budget)))
    rows = [
        {"sample_size": size, "budget": budget}
        | summary(runs[size, budget])
        | dict(zip(PAPERS_COLUMNS, figures, strict=True))
        for (size, budget), figures in PAPER.items()
        if runs[size, budget]
    ]
    show("kim_ryu_2011_tables", pd.DataFrame(rows), options)


def defaults(options: argparse.Namespace) -> None:
    rows = []
    for size, budget in ((10, 5_000), (50, 20_000), ("growing", 5_000), ("growing", 20_000)):
        results = (fit(seed, sample_size=size, max_evals=budget) for seed in seeds(options, 100))
        runs = [measures(result, result.X) for result in results]
        rows.append({"sample_size": size, "budget": budget} | summary(runs))
    show("kim_ryu_2011_defaults", pd.DataFrame(rows), options)


PARTS = {"tables": tables, "defaults": defaults}

if __name__ == "__main__":
    arguments = parse(__doc__, list(PARTS))
    for part in arguments.parts:
        PARTS[part](arguments)

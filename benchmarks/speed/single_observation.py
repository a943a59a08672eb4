"""Time and memory of SingleObservationMOPBnB, against NSGA-II and as the budget grows."""

import argparse

import numpy as np
from pymoo.core.problem import Problem

from benchmarks.speed.timing import noisy_zdt1, nsga2_time, peak_megabytes, report, seconds
from mosimopt import SingleObservationMOPBnB
from mosimopt.problems import AdditiveNoise, FonsecaFleming, MultiplicativeNoise


class Lattice(Problem):
    """Two bowls on 15 by 15 integers, so that points repeat."""

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=2, xl=0, xu=14, vtype=int)

    def _evaluate(self, X: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.column_stack([((X - 3) ** 2).sum(axis=1), ((X - 11) ** 2).sum(axis=1)])


CASES = {
    "ZDT1, n = 5": noisy_zdt1,
    "FF, n = 2": lambda: MultiplicativeNoise(FonsecaFleming(), sigma=0.1),
    "15 x 15 lattice": lambda: AdditiveNoise(Lattice(), sigma=5.0),
}


def fit(case: str, max_evals: int, seeds: range = range(1000, 1001)) -> None:
    for seed in seeds:
        optimizer = SingleObservationMOPBnB(max_evals=max_evals, random_state=seed)
        if optimizer.fit(CASES[case]()).result_.n_evals != max_evals:
            raise RuntimeError(f"The run on {case} did not spend its {max_evals} calls.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a hundredth of the calls, unsaved")
    quick = parser.parse_args().quick
    base, seeds = (100, range(1000, 1001)) if quick else (10_000, range(1000, 1005))
    unit = nsga2_time(1 if quick else 3)
    rows = []
    for case in CASES:
        small, large = (
            seconds(lambda c=case, n=n: fit(c, n, seeds), 2) / len(seeds) for n in (base, 10 * base)
        )
        rows.append((f"{case}: {base:,} calls, in NSGA-II times", small / unit))
        rows.append((f"{case}: {10 * base:,} calls over {base:,}", large / small))
        if not quick or "lattice" in case:
            peak = peak_megabytes(fit, case, 100 * base)
            rows.append((f"{case}: peak MB for {100 * base:,} calls", peak))
    report("single_observation_speed", rows, save=not quick)


if __name__ == "__main__":
    main()

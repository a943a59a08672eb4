"""Time and memory of ReplicatedMOPBnB: 12 iterations on noisy FF, against its bare evaluations."""

import argparse
from functools import partial

import numpy as np

from benchmarks.speed.timing import peak_megabytes, report, seconds
from benchmarks.suites import build
from mosimopt import ReplicatedMOPBnB

BLOCKS = (2**12, 2**15, 2**20)


def fit(max_iter: int) -> int:
    optimizer = ReplicatedMOPBnB(max_evals=None, max_iter=max_iter, random_state=1000)
    return optimizer.fit(build("ff-2")).result_.n_evals


def evaluate(n_rows: int, block: int) -> None:
    """Evaluate noisy rows through pymoo, keeping nothing."""
    problem = build("ff-2")
    X = np.random.default_rng(0).uniform(-4, 4, (min(block, n_rows), 2))
    for start in range(0, n_rows, block):
        problem.evaluate(X[: n_rows - start])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two iterations, unsaved")
    quick = parser.parse_args().quick
    max_iter, repeats = (2, 1) if quick else (12, 2)
    n_evals = fit(max_iter)
    direct = min(seconds(partial(evaluate, n_evals, block), repeats) for block in BLOCKS)
    ratio = seconds(partial(fit, max_iter), repeats) / direct
    rows = [
        (f"millions of calls in {max_iter} iterations", n_evals / 1e6),
        ("time over that of the bare evaluations, at their best block size", ratio),
        ("peak MB", peak_megabytes(fit, max_iter)),
    ]
    report("replicated_speed", rows, save=not quick)


if __name__ == "__main__":
    main()

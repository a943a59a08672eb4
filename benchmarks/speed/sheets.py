"""The time that ``suggest`` and ``read_result`` take for a workbook of noisy ZDT1."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.timing import noisy_zdt1, nsga2_time, report, seconds
from mosimopt import read_result, suggest

SEED = 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small table, unsaved")
    quick, problem = parser.parse_args().quick, noisy_zdt1()
    unit, rows = 1.0 if quick else nsga2_time(), []
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder) / "runs.xlsx"
        for n in (12,) if quick else (200, 10_000):
            X = np.random.default_rng(SEED).random((n, problem.n_var)).round(3)
            names = [*(f"x{j + 1}" for j in range(problem.n_var)), "f1", "f2"]
            pd.DataFrame(np.c_[X, problem.evaluate(X)], columns=names).to_excel(book, index=False)
            works = {
                "suggest 8": partial(suggest, book, problem, 8, random_state=SEED),
                "read_result": partial(read_result, book, problem),
            }
            for name, work in works.items():
                rows.append((f"{name}, {n:,} rows, in NSGA-II times", seconds(work) / unit))
    report("sheets_speed", [*rows, ("one NSGA-II time, in seconds", unit)], save=not quick)


if __name__ == "__main__":
    main()

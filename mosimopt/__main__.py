"""Compare mosimopt's optimizers with NSGA-II on two noisy test problems."""

import argparse
import warnings
from pathlib import Path

from matplotlib.figure import Figure
from pymoo.problems import get_problem

from mosimopt import AdaptiveParetoSearch, NSGA2Baseline, SingleObservationMOPBnB, compare
from mosimopt.plotting import plot_front
from mosimopt.problems import FonsecaFleming, MultiplicativeNoise

OPTIMIZERS = {
    "AdaptiveParetoSearch": AdaptiveParetoSearch(),
    "SingleObservationMOPBnB": SingleObservationMOPBnB(),
    "NSGA-II, 1 replication": NSGA2Baseline(),
    "NSGA-II, 5 replications": NSGA2Baseline(n_replications=5),
}
PROBLEMS = {
    "ZDT1, n = 5": MultiplicativeNoise(get_problem("zdt1", n_var=5), sigma=0.1),
    "Fonseca-Fleming, n = 2": MultiplicativeNoise(FonsecaFleming(), sigma=0.1),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m mosimopt", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="runs of each (default: 3)")
    parser.add_argument("--max-evals", type=int, default=2000, help="calls a run (default: 2000)")
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    parser.add_argument("--output", type=Path, default="fronts.png", help="default: fronts.png")
    options = parser.parse_args(arguments)
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    if options.output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        parser.error(f"--output needs a picture's ending, such as .png, got '{options.output}'")
    if not options.output.parent.is_dir() or options.output.is_dir():
        parser.error(f"--output must be a file in a folder that exists, got '{options.output}'")
    try:
        with warnings.catch_warnings():  # no p-value is shown
            warnings.filterwarnings("ignore", "No difference will be significant")
            runs = compare(
                OPTIMIZERS,
                PROBLEMS,
                n_runs=options.runs,
                max_evals=options.max_evals,
                n_checkpoints=1,
                random_state=options.seed,
                verbose=True,
            )
    except ValueError as error:
        parser.error(str(error))

    print(f"Median front error after {options.max_evals:,} noisy calls (runs: {options.runs})")
    print("(distance from the true front, as a share of its range; smaller is better)\n")
    table = runs.summary().pivot(index="optimizer", columns="problem", values="median")
    table = table.reindex(index=list(OPTIMIZERS), columns=list(PROBLEMS))
    print(table.rename_axis(index=None, columns=None).to_string(float_format="{:.4f}".format))

    for ax, (name, problem) in zip(figure.subplots(1, 2), PROBLEMS.items(), strict=True):
        for label in OPTIMIZERS:
            if (result := runs.results.get((label, name, 0))) is not None:
                plot_front(result, problem, confidence=None, label=label, ax=ax)
        ax.set_title(name)
    figure.savefig(options.output, dpi=120)
    print(f"\nThe fronts of the first run are in {options.output}")


if __name__ == "__main__":
    main()

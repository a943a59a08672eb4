"""Time and memory of AdaptiveParetoSearch on noisy ZDT1, against NSGA-II and by budget."""

import argparse

from benchmarks.speed.timing import noisy_zdt1, nsga2_time, peak_megabytes, report, seconds
from mosimopt import AdaptiveParetoSearch

SEED = 1000


def fit(max_evals: int) -> None:
    AdaptiveParetoSearch(max_evals=max_evals, random_state=SEED).fit(noisy_zdt1())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small budgets, unsaved")
    quick = parser.parse_args().quick
    small, medium, large = (20, 30, 50) if quick else (60, 10_000, 100_000)
    repeats = 1 if quick else 3
    unit = nsga2_time(repeats)
    spent = {n: seconds(lambda n=n: fit(n), repeats) for n in (small, medium, large)}
    rows = [
        (f"{small:,} calls, in NSGA-II times", spent[small] / unit),
        (f"{medium:,} calls, in NSGA-II times", spent[medium] / unit),
        (f"{large:,} calls over {medium:,}", spent[large] / spent[medium]),
    ]
    if not quick:
        rows.append((f"{large:,} calls, peak memory in MB", peak_megabytes(fit, large)))
    rows.append(("one NSGA-II time, in seconds", unit))
    report("adaptive_speed", rows, save=not quick)


if __name__ == "__main__":
    main()

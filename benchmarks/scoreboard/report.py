"""The scoreboard's tables, in Markdown."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scoreboard.contenders import CONTENDERS, NSGA2_NAMES, OURS, OURS_HIDDEN
from benchmarks.scoreboard.runs import BUDGETS
from benchmarks.suites import SUITES, case_names

START, END = "<!-- scoreboard:start -->", "<!-- scoreboard:end -->"
#: Errors below this count as this, so that one exact front does not decide a geometric mean.
FLOOR = 1e-4
#: Flat almost everywhere: shown in the tables and left out of the means.
UNSOLVED = "ff-10"
PEERS = [name for name in CONTENDERS if name not in (OURS, OURS_HIDDEN)]
SHORT = {
    OURS: "Adaptive",
    OURS_HIDDEN: "Adaptive, hidden",
    "RandomSearch": "Random",
    "SingleObservationMOPBnB": "MOPBnB single",
    "ReplicatedMOPBnB": "MOPBnB repl.",
    "SAATrustRegion": "SAA",
}
Target = tuple[str, float, str, float]


def medians(runs: pd.DataFrame, suite: str, budget: int, column: str = "error") -> pd.DataFrame:
    """Return the median over seeds, with a row for every case and a column for every optimizer."""
    return _by_case(runs, suite, budget, column, "median")


def _by_case(runs: pd.DataFrame, suite: str, budget: int, column: str, how: str) -> pd.DataFrame:
    chosen = runs[(runs["suite"] == suite) & (runs["budget"] == budget)]
    table = chosen.groupby(["case", "optimizer"])[column].agg(how).unstack()
    return table.reindex(index=case_names(suite), columns=[OURS, OURS_HIDDEN, *PEERS]).astype(float)


def _errors(runs: pd.DataFrame, suite: str, budget: int) -> pd.DataFrame:
    return medians(runs, suite, budget).drop(UNSOLVED, errors="ignore").clip(lower=FLOOR)


def geometric_mean(values: pd.Series) -> float:
    """Return NaN if any case is missing, since a mean over other cases would not compare."""
    return float(np.exp(np.log(values).mean(skipna=False)))


def targets(runs: pd.DataFrame, ours: str) -> Iterator[Target]:
    """Yield what is measured, its value, and the side of the limit on which it should lie."""
    papers, hard = _errors(runs, "papers", 10_000), _errors(runs, "hard", 10_000)
    tuned = papers[list(NSGA2_NAMES)].min(axis=1)
    early = _errors(runs, "papers", 1_000)[ours]
    for what, ratios, least in [
        ("Papers, 10,000 calls: tuned NSGA-II's error over ours", tuned / papers[ours], 7),
        ("Papers, 10,000 calls: RTEA's error over ours", papers["RTEA"] / papers[ours], 2.5),
        ("Papers: tuned NSGA-II's error at 10,000 calls over ours at 1,000", tuned / early, 4),
    ]:
        yield what, geometric_mean(ratios), ">=", least
    lead = hard[PEERS].min(axis=1) / hard[ours]
    yield "Hard, 10,000 calls: the best peer's error over ours", geometric_mean(lead), ">=", 3
    yield "The same on our worst case", lead.min(skipna=False), ">=", 1
    small = _errors(runs, "papers", 200)[ours]
    yield "200 calls: error on zdt1-5", small["zdt1-5"], "<=", 0.017
    yield "200 calls: error on ff-2", small["ff-2"], "<=", 0.005
    hard = _errors(runs, "hard", 200)
    over_tpe = (hard["TPE"] / hard[ours]).min(skipna=False)
    yield "Hard, 200 calls: TPE's error over ours on our worst case", over_tpe, ">", 1
    for budget in BUDGETS:
        shares = _coverage(runs, budget)[ours].drop(case_names("holdout"))
        yield f"Coverage at {budget:,} calls: lowest case", shares.min(), ">=", 0.9
        yield f"Coverage at {budget:,} calls: mean of the cases", shares.mean(), "<=", 0.98
    times = {b: medians(runs, "papers", b, "nsga2_times")[ours] for b in (200, 10_000, 100_000)}
    long, usual = times[100_000]["zdt1-5"], times[10_000]["zdt1-5"]
    yield "NSGA-II times for 10,000 calls of zdt1-5", usual, "<=", 20
    yield "NSGA-II times for 200 calls of zdt1-5", times[200]["zdt1-5"], "<=", 10
    yield "Time for 100,000 calls of zdt1-5 over time for 10,000", long / usual, "<=", 12
    peak = medians(runs, "papers", 100_000, "peak_mb")[ours]["zdt1-5"]
    yield "Peak megabytes of the process at 100,000 calls", peak, "<=", 1000


def _coverage(runs: pd.DataFrame, budget: int) -> pd.DataFrame:
    return pd.concat([_by_case(runs, suite, budget, "coverage", "mean") for suite in SUITES])


def target_table(runs: pd.DataFrame) -> str:
    """Set every measured figure beside its target."""
    rows = []
    for shown, hidden in zip(targets(runs, OURS), targets(runs, OURS_HIDDEN), strict=True):
        what, _, side, limit = shown
        rows.append([what, f"{side} {limit:g}", _verdict(*shown[1:]), _verdict(*hidden[1:])])
    for budget in BUDGETS[1:]:
        holdout = _errors(runs, "holdout", budget)
        lead = holdout[PEERS].min(axis=1) / holdout[OURS]
        what = f"Holdout, {budget:,} calls: the best peer's error over ours"
        rows.append([what, "none", _number(geometric_mean(lead)), "-"])
        rows.append(["The same on our worst case", "none", _number(lead.min(skipna=False)), "-"])
    return _markdown(["measure", "target", OURS, "with streams hidden"], rows)


def _verdict(value: float, side: str, limit: float) -> str:
    if np.isnan(value):
        return "-"
    met = {">=": value >= limit, ">": value > limit, "<=": value <= limit}[side]
    return f"{_number(value)} ({'met' if met else '**missed**'})"


def error_table(runs: pd.DataFrame, suite: str, budget: int) -> str:
    """Show each case's median front error, with the lowest in bold."""
    table = medians(runs, suite, budget).dropna(axis=1, how="all").dropna(how="all")
    table.loc["geometric mean"] = _errors(runs, suite, budget).apply(geometric_mean)
    rows = [
        [str(case), *(f"**{_number(v)}**" if v == row.min() else _number(v) for v in row)]
        for case, row in table.iterrows()
    ]
    return _markdown(["case", *(SHORT.get(name, name) for name in table.columns)], rows)


def coverage_table(runs: pd.DataFrame) -> str:
    """Show how often ``F +- 1.96 F_se`` holds the truth, with RTEA's sample means beside ours."""
    columns = {
        f"{SHORT.get(name, name)}, {budget:,}": _coverage(runs, budget)[name]
        for name, budgets in ((OURS, BUDGETS), (OURS_HIDDEN, BUDGETS), ("RTEA", BUDGETS[-1:]))
        for budget in budgets
    }
    table = pd.DataFrame(columns).dropna(axis=1, how="all").dropna(how="all")
    rows = [
        [str(case), *("-" if np.isnan(v) else f"{v:.0%}" for v in row)]
        for case, row in table.iterrows()
    ]
    return _markdown(["case", *table.columns], rows)


def effort_table(runs: pd.DataFrame) -> str:
    """Show how many seeds stand behind each optimizer's cells, and what a run takes."""
    rows = []
    for name in (OURS, OURS_HIDDEN, *PEERS):
        own = runs[(runs["optimizer"] == name) & runs["error"].notna()]
        cells = []
        for budget in BUDGETS:
            chosen = own[own["budget"] == budget]
            seeds = chosen.groupby("case").size()
            span = " to ".join(map(str, sorted({seeds.min(), seeds.max()})))
            cost = _number(chosen["nsga2_times"].median())
            cells.append(f"{len(seeds)} cases, {span} seeds, {cost}" if len(chosen) else "-")
        if len(own):
            rows.append([name, *cells])
    return _markdown(["optimizer", *(f"{budget:,} calls" for budget in BUDGETS)], rows)


def report(runs: pd.DataFrame) -> str:
    """Return all the tables."""
    sections = {"Targets": target_table(runs)}
    for suite in SUITES:
        for budget in reversed(BUDGETS):
            if medians(runs, suite, budget).notna().any(axis=None):
                title = f"Front error: {suite} suite, {budget:,} calls"
                sections[title] = error_table(runs, suite, budget)
    sections["Coverage of F +- 1.96 F_se"] = coverage_table(runs)
    sections["Cases, seeds and median NSGA-II times a run"] = effort_table(runs)
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in sections.items())


def write_into(page: Path, text: str) -> None:
    """Replace what stands between the page's two markers."""
    before, _, rest = page.read_text().partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"{page} has no place for the tables. Add the lines {START} and {END}.")
    page.write_text(f"{before}{START}\n\n{text}\n\n{END}{after}")


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    decimals = 4 if value < 0.1 else 3 if value < 1 else 2 if value < 100 else 0
    return f"{value:.{decimals}f}"


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))

"""The scoreboard in Markdown: a summary for the docs, and the full tables."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.scoreboard.contenders import BLOCKS, NSGA2_NAMES, OURS, OURS_HIDDEN
from benchmarks.scoreboard.scores import ORDER, RIVALS, TUNED, Scores, split, summaries

START, END = "<!-- scoreboard:start -->", "<!-- scoreboard:end -->"
SHORT = {
    OURS: "Adaptive",
    OURS_HIDDEN: "Adaptive, hidden",
    TUNED: "NSGA2, tuned",
    **{name: name.replace("-blocks", ", blocks of ") for name in BLOCKS},
    "RandomSearch": "Random",
    "SingleObservationMOPBnB": "MOPBnB single",
    "ReplicatedMOPBnB": "MOPBnB repl.",
    "SAATrustRegion": "SAA",
}


#: The docs show a peer at one number of replications, or at the best of each case.
LEFT_OUT = (*NSGA2_NAMES, "SMSEMOA-x1")


def summary(runs: pd.DataFrame, left_out: Sequence[str] = LEFT_OUT) -> str:
    """Return the generated part of the docs' page: a table a suite, and the losses."""
    suites = split(runs)
    sections = {
        f"{name.capitalize()} suite": summary_table(tables, left_out)
        for name, suite in suites.items()
        if (tables := summaries(suite))
    }
    sections["Losses"] = loss_table([scores for suite in suites.values() for scores in suite])
    return _sections(sections)


def full(runs: pd.DataFrame) -> str:
    """Return the summary, and then every figure case by case."""
    everything = [scores for suite in split(runs).values() for scores in reversed(suite)]
    sections = {"A peer's error over ours: geometric mean (lowest case)": lead_table(everything)}
    for title, table in (("Front error", error_table), ("Coverage", coverage_table)):
        for scores in everything:
            sections[f"{title}: {scores.suite} suite, {scores.budget:,} calls"] = table(scores)
    sections["Cases, seeds and median NSGA-II times a run"] = effort_table(runs)
    return f"{summary(runs, ())}\n\n{_sections(sections)}"


def summary_table(tables: Mapping[int, pd.DataFrame], left_out: Sequence[str]) -> str:
    """Show each optimizer's mean and worst case by budget, and more at the largest budget."""
    last = max(tables)
    rows = []
    for name in ORDER:
        if name not in left_out and any(name in table.index for table in tables.values()):
            cells = [_mean_and_worst(table, name) for table in tables.values()]
            rows.append([SHORT.get(name, name), *cells, *_details(tables[last], name)])
    budgets = [f"{budget:,} calls" for budget in tables]
    details = ["worst case", "worst run", "coverage (lowest)", "feasible", "seeds"]
    return _markdown(["optimizer", *budgets, *details], rows)


def _mean_and_worst(table: pd.DataFrame, name: str) -> str:
    if name not in table.index:
        return "-"
    mean, worst = table.loc[name, ["mean", "worst"]]
    return f"{_marked(mean, table['mean'].min())} ({_number(worst)})"


def _details(table: pd.DataFrame, name: str) -> list[str]:
    if name not in table.index:
        return ["-"] * 5
    row = table.loc[name]
    lowest = f"{_share(row['lowest_coverage'])}, {row['lowest_coverage_case']}"
    return [
        row["worst_case"],
        _number(row["worst_run"]),
        "-" if np.isnan(row["coverage"]) else f"{_share(row['coverage'])} ({lowest})",
        _share(row["feasible"]),
        _span(row["fewest_seeds"], row["most_seeds"]),
    ]


def loss_table(everything: Sequence[Scores]) -> str:
    """Show every case and budget at which a peer's median error is below ours."""
    rows = []
    for ours, scores in product(RIVALS, everything):
        for case, error, peer, best in scores.losses(ours):
            where = [SHORT[ours], scores.suite, case, f"{scores.budget:,}"]
            rival = [SHORT.get(peer, peer), _number(best), f"{error / best:.1f}"]
            rows.append([*where, _number(error), *rival])
    if not rows:
        return f"No peer has a lower median error than `{OURS}` in any case that both ran."
    header = ["optimizer", "suite", "case", "calls", "error", "best peer", "its error", "ratio"]
    return f"Wherever a peer has a lower median error than `{OURS}`:\n\n{_markdown(header, rows)}"


def lead_table(everything: Iterable[Scores]) -> str:
    """Show how many times larger the peers' errors are than ours."""
    rows = []
    for scores in everything:
        for ours, rivals in RIVALS.items():
            leads = [scores.lead(ours, peers) for peers in (rivals, [TUNED], ["RTEA"])]
            if any(len(lead) for lead in leads):
                cells = [f"{gmean(x):.2f} ({x.min():.2f})" if len(x) else "-" for x in leads]
                rows.append([scores.suite, f"{scores.budget:,}", SHORT[ours], *cells])
    return _markdown(["suite", "calls", "ours", "best of each case", SHORT[TUNED], "RTEA"], rows)


def error_table(scores: Scores) -> str:
    """Show each case's median front error, with the lowest in bold."""
    table = _filled(scores.by_case())
    table.loc["geometric mean"] = scores.summary()["mean"]
    rows = [[str(case), *(_marked(v, row.min()) for v in row)] for case, row in table.iterrows()]
    return _markdown(["case", *(SHORT.get(name, name) for name in table.columns)], rows)


def coverage_table(scores: Scores) -> str:
    """Show how often ``F +- 1.96 F_se`` holds the truth in each case."""
    table = _filled(scores.by_case("coverage", "mean"))
    rows = [[str(case), *map(_share, row)] for case, row in table.iterrows()]
    return _markdown(["case", *(SHORT.get(name, name) for name in table.columns)], rows)


def effort_table(runs: pd.DataFrame) -> str:
    """Show how many seeds stand behind each optimizer's cells, and what a run takes."""
    scored = runs[runs["error"].notna()]
    budgets, rows = sorted(scored["budget"].unique()), []
    for name in ORDER:
        own = scored[scored["optimizer"] == name]
        if len(own):
            rows.append([name, *(_effort(own[own["budget"] == budget]) for budget in budgets)])
    return _markdown(["optimizer", *(f"{budget:,} calls" for budget in budgets)], rows)


def _effort(runs: pd.DataFrame) -> str:
    if runs.empty:
        return "-"
    seeds, cost = runs.groupby("case").size(), _number(runs["nsga2_times"].median())
    return f"{len(seeds)} cases, {_span(seeds.min(), seeds.max())} seeds, {cost}"


def write_into(page: Path, text: str) -> None:
    """Replace what stands between the page's two markers."""
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"{page} has no place for the tables. Add the lines {START} and {END}.")
    page.write_text(f"{before}{START}\n\n{text}\n\n{END}{after}", encoding="utf-8")


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the cases and the optimizers that were run."""
    return table.drop(columns=TUNED).dropna(axis=1, how="all").dropna(how="all")


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    decimals = 4 if value < 0.1 else 3 if value < 1 else 2 if value < 100 else 0
    return f"{value:.{decimals}f}"


def _marked(value: float, best: float) -> str:
    return f"**{_number(value)}**" if value == best < np.inf else _number(value)


def _share(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.0%}"


def _span(low: float, high: float) -> str:
    return f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"


def _sections(sections: Mapping[str, str]) -> str:
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in sections.items())


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"|{'|'.join(row)}|" for row in (header, ["---"] * len(header), *rows))

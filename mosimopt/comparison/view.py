"""What a comparison says about itself."""

from collections.abc import Mapping

import numpy as np

from mosimopt.comparison.record import Key, Record
from mosimopt.comparison.standing import Standing
from mosimopt.core.names import counted, printable
from mosimopt.results.view import Grid, View, shortened

_MOST_ROWS, _MOST_NAMED = 40, 4


def comparison_view(
    records: Mapping[Key, Record],
    standings: Mapping[str, Mapping[str, Standing]],
    scorers: Mapping[str, str],
) -> View:
    """Report the medians, given by scorer and problem. ``scorers`` describes each scorer."""
    if not records:
        return View("No run was finished")
    n_optimizers = len({key[0] for key in records})
    problems = list(dict.fromkeys(key[1] for key in records))
    headline = (
        f"{counted(len(records), 'run')} of {counted(n_optimizers, 'optimizer')} "
        f"on {counted(len(problems), 'problem')}"
    )
    parts: list[str | Grid] = [*_about_runs(records)]

    groups = [(problem, scorer) for problem in problems for scorer in standings]
    shown = groups[: max(_MOST_ROWS // n_optimizers, 1)]
    rows = [row for p, scorer in shown for row in _rows(p, scorer, standings[scorer][p])]
    heads = [("problem", ""), ("score", ""), ("optimizer", ""), ("runs", ""), ("median", "")]
    heads += [("interval", "95%"), ("p", "against first")]
    best = [i for i, row in enumerate(rows) if row[-1] == "best"]
    parts.append(Grid(heads, rows, n_labels=3, bold=best))
    for scorer, words in scorers.items():
        parts.append(" ".join([f"{printable(scorer)}: {words}.", *remarks(standings[scorer])]))

    note = "p is from a signed-rank test on paired seeds, with Holm's correction over all pairs."
    if any(row[-2] == "n/a" for row in rows):
        note += " An interval needs 6 runs."
    if len(shown) < len(groups):
        total = sum(len(standings[scorer][p].optimizers) for p, scorer in groups)
        note += f" Showing {len(rows)} of {total} rows; summary() has all."
    return View(headline, parts, note)


def remarks(standings: Mapping[str, Standing]) -> list[str]:
    """Say on which problems no best is named, and where a level may not hold, with the reasons."""
    where: dict[str, list[str]] = {}
    for problem, standing in standings.items():
        if reason := standing.why_no_best():
            where.setdefault(f"no best is named: {reason}", []).append(problem)
        if standing.caveat:
            where.setdefault(standing.caveat, []).append(problem)
    return [f"On {_listed(names, len(standings))}, {words}." for words, names in where.items()]


def _listed(names: list[str], n_all: int) -> str:
    if len(names) == n_all > 1:
        return "every problem"
    words = [shortened(name, 40) for name in names[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED:
        words.append(f"{len(names) - _MOST_NAMED} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _about_runs(records: Mapping[Key, Record]) -> list[str]:
    sentences = []
    if failed := [(key, record.failure) for key, record in records.items() if record.failure]:
        (optimizer, problem, _), error = failed[0]
        sentences.append(
            f"{counted(len(failed), 'run')} failed; see failures. The first was "
            f"{shortened(optimizer)} on {shortened(problem)}: {shortened(error, 200)}"
        )
    runs = records.values()
    if n_empty := sum(run.result is not None and not run.result.feasible for run in runs):
        sentences.append(f"{counted(n_empty, 'run')} found no feasible solution.")
    if n_calls := sum(run.n_scoring_evals for run in runs):
        own = sum(run.n_evals for run in runs)
        sentences.append(
            f"Scoring took {counted(n_calls, 'simulator call')}, besides the runs' own {own:,}."
        )
        scored = (run.result for run in runs if run.n_scoring_evals and run.result is not None)
        if not all(result._schema.deterministic for result in scored):
            sentences[-1] += (
                " The intervals and p-values allow for their noise, but not for an event so rare "
                "that none of those calls met it."
            )
    return sentences


def _rows(problem: str, scorer: str, standing: Standing) -> list[list[str]]:
    """Write one problem and scorer, with the best median first."""
    (low, high), medians, is_best = standing.intervals(0.95), standing.medians, standing.is_best
    order = np.lexsort([np.arange(len(medians)) != standing.leader, standing.sign * medians])
    rows = [
        [
            "",
            "",
            printable(standing.optimizers[i]),
            str(standing.n_runs[i]),
            _number(medians[i]),
            "n/a" if np.isnan(low[i]) else f"{_number(low[i])} to {_number(high[i])}",
            "best" if is_best[i] else _number(standing.p_values[i], 2),
        ]
        for i in order
    ]
    rows[0][:2] = printable(problem), printable(scorer)
    return rows


def _number(value: float, digits: int = 4) -> str:
    if np.isnan(value):
        return "n/a"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:z#.{digits}g}"

"""Ranking optimizers across problems."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mosimopt.comparison.standing import Standing, medians, too_few
from mosimopt.core.types import Array
from mosimopt.core.warn import Notice
from mosimopt.exceptions import ConfidenceWarning, DataWarning
from mosimopt.statistics.significance import pairs_needed, pairwise_p


class Ranking(NamedTuple):
    """The table, and what a reader of it must be told."""

    table: pd.DataFrame
    notices: list[Notice]


def rankable(standings: Mapping[str, Standing], optimizers: list[str]) -> dict[str, Standing]:
    """Return the problems on which every optimizer has a scored run."""
    return {k: s for k, s in standings.items() if s.optimizers == optimizers and s.n_runs.all()}


def rank(standings: Mapping[str, Standing], optimizers: list[str]) -> Ranking:
    """Rank the medians on each problem, and test the ranks (Demšar 2006).

    The test is that of each pair's own ranks. The usual one on mean ranks takes all orders for
    equally likely, and errs too often if two optimizers take turns at being first and last.
    """
    whole = rankable(standings, optimizers)
    if not whole:
        raise ValueError("There is no problem on which every optimizer has a scored run.")
    used = list(whole.values())
    readings = range(max(len(standing.losses) for standing in used))
    by_problem = [np.hstack([_ranks(s, i, of_medians=True) for s in used]) for i in readings]
    mean_ranks = by_problem[0].mean(axis=1)
    leader = int(mean_ranks.argmin())
    p_values = pairwise_p(*by_problem)[leader]

    # Run i has one seed on every problem, so similar problems share their luck.
    n_runs = min(standing.losses.shape[2] for standing in used)
    can_test_runs = n_runs >= pairs_needed(len(optimizers))
    if can_test_runs:
        by_run = [np.mean([_ranks(s, i)[:, :n_runs] for s in used], axis=0) for i in readings]
        p_values = np.maximum(p_values, pairwise_p(*by_run)[leader])

    best = np.array([standing.has_best_median for standing in used])
    wins = best[best.sum(axis=1) == 1].sum(axis=0)
    table = pd.DataFrame(
        {"optimizer": optimizers, "mean_rank": mean_ranks, "wins": wins, "p_value": p_values}
    )
    table = table.sort_values("mean_rank", kind="stable", ignore_index=True)
    return Ranking(table, _notices(standings, whole, len(optimizers), can_test_runs))


def _ranks(standing: Standing, reading: int, *, of_medians: bool = False) -> Array:
    """Rank the optimizers in each run, where a failed one comes last, or by their medians."""
    losses = standing.losses[min(reading, len(standing.losses) - 1)]
    losses = medians(losses)[:, None] if of_medians else np.where(np.isnan(losses), np.inf, losses)
    return stats.rankdata(np.zeros_like(losses) if standing.blindness else losses, axis=0)


def _notices(
    standings: Mapping[str, Standing], whole: Mapping[str, Standing], k: int, can_test_runs: bool
) -> list[Notice]:
    notices: list[Notice] = []
    if left_out := [problem for problem in standings if problem not in whole]:
        words = f"The ranking leaves out {left_out}, where an optimizer has no scored run."
        notices.append((words, DataWarning))
    if blind := [problem for problem, standing in whole.items() if standing.blindness]:
        why = whole[blind[0]].blindness
        notices.append((f"All optimizers tie on {blind}. On the first, {why}.", DataWarning))
    if reason := too_few(len(whole) - len(blind), "problem", k):
        notices.append((f"The ranking cannot show a difference: {reason}.", ConfidenceWarning))
    elif k > 1 and not can_test_runs:
        words = (
            "The problems share their seeds, so the ranking's p-values may not hold if the "
            f"problems resemble each other. From {pairs_needed(k)} runs on, they allow for that."
        )
        notices.append((words, ConfidenceWarning))
    for caveat in dict.fromkeys(s.caveat for s in whole.values() if s.caveat):
        where = [problem for problem, standing in whole.items() if standing.caveat == caveat]
        notices.append((f"On {where}, {caveat}.", ConfidenceWarning))
    return notices

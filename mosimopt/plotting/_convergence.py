"""Scores against simulator calls."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from mosimopt.comparison.table import Comparison, Record
from mosimopt.core.types import Array
from mosimopt.plotting._runs import check_comparison, named_or_first, series
from mosimopt.plotting._style import axes, dress, legend, notice, plain, whole_ticks, with_sense


def plot_convergence(
    comparison: Comparison,
    *,
    problem: str | None = None,
    scorer: str | None = None,
    optimizers: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each optimizer's median score against simulator calls, with its middle half of runs.

    A run that has no answer yet at a checkpoint counts as worse than all that have one, so a
    line starts once most runs have answered. Failed runs are left out, and counted in the legend.
    The scale is logarithmic for positive errors that span more than a factor of ten.

    Parameters
    ----------
    comparison : Comparison
        What :func:`~mosimopt.compare` returned. Its ``n_checkpoints`` sets the points.
    problem, scorer : str, optional
        Their names in the comparison. The default is the first of each.
    optimizers : str or list of str, optional
        The optimizers to show. The default is all.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from mosimopt import RandomSearch, compare
    >>> from mosimopt.plotting import plot_convergence
    >>> from mosimopt.problems import FonsecaFleming
    >>> runs = compare({"random": RandomSearch()}, {"ff": FonsecaFleming()}, n_runs=3, max_evals=99)
    >>> plot_convergence(runs).get_ylabel()
    'front_error (lower is better)'
    """
    check_comparison(comparison)
    problem = named_or_first(problem, comparison.problems, "problem")
    scorer = named_or_first(scorer, comparison.scoring, "scorer")
    shown = series(comparison, problem, optimizers)
    greater = getattr(comparison.scoring[scorer], "greater_is_better", False)

    ax = axes(ax)
    drawn = np.empty(0)
    for label, look, runs in shown:
        budgets, (low, median, high) = _quartiles(runs, scorer, -1.0 if greater else 1.0)
        ax.plot(
            budgets,
            median,
            color=look.color,
            linestyle=look.dashes,
            marker=look.marker,
            markersize=4,
            markevery=slice(None, None, -max(len(budgets) // 10, 1)),
            label=label,
            gid="median",
        )
        if np.isfinite(median).sum() == 1:
            ax.vlines(budgets, low, high, color=look.color, alpha=0.3, linewidth=5, gid="band")
        else:
            ax.fill_between(budgets, low, high, color=look.color, alpha=0.15, lw=0, gid="band")
        drawn = np.r_[drawn, low, median, high]

    drawn = drawn[np.isfinite(drawn)]
    if not len(drawn):
        notice(ax, "No score to show: most runs failed or found nothing feasible")
    elif not greater and 0 < 10 * drawn.min() < drawn.max():
        _logarithmic(ax, drawn.max() / drawn.min())
    ax.set_xlim(left=0)
    whole_ticks(ax.xaxis)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    sense = "max" if greater else "min"
    ax.set(xlabel="simulator calls", ylabel=with_sense(scorer, sense), title=plain(problem, 50))
    dress(ax)
    legend(ax, title="median and quartiles", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _quartiles(runs: list[Record], scorer: str, sign: float) -> tuple[Array, Array]:
    """Return the checkpoints and the three quartiles at each, NaN where one is not finite."""
    budgets = sorted({entry[0] for run in runs for entry in run.history})
    if not budgets:
        return np.empty(0), np.empty((3, 0))
    by_run = [{budget: got.get(scorer, np.nan) for budget, _, got in run.history} for run in runs]
    losses = sign * np.array([[scores.get(b, np.nan) for b in budgets] for scores in by_run])
    losses = np.sort(np.where(np.isnan(losses), np.inf, losses), axis=0)
    # np.quantile would give NaN beside an infinity even where that has no weight.
    rank = np.array([0.25, 0.5, 0.75]) * (len(runs) - 1)
    below, above = losses[np.floor(rank).astype(int)], losses[np.ceil(rank).astype(int)]
    below, above = (np.where(np.isfinite(side), side, np.nan) for side in (below, above))
    return np.array(budgets), sign * (below + (rank % 1)[:, None] * (above - below))


def _logarithmic(ax: Axes, span: float) -> None:
    ax.set_yscale("log")
    if span < 1000:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())

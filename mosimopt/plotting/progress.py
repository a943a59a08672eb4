"""How one run's front has settled."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from mosimopt.plotting.style import COLORS, axes, dress, legend, notice, with_sense
from mosimopt.results.progress import course
from mosimopt.sheets.reading import as_result


def plot_progress(source: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how far a run's front was behind its last one, and its error bars, against the calls.

    Both are shares of the last front's range. One objective is shown by its best value instead. The
    title is the stopping hint of the printed result. No true front is needed.

    Parameters
    ----------
    source : Optimizer, Result, str or path
        A fitted optimizer, its result, or a journal.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from mosimopt import RTEA
    >>> from mosimopt.plotting import plot_progress
    >>> from mosimopt.problems import FonsecaFleming
    >>> plot_progress(RTEA(max_evals=500, random_state=0).fit(FonsecaFleming())).get_xlabel()
    'simulator calls'
    """
    result = as_result(source)
    if not result.history:
        raise ValueError("This result has no history. Pass the result_ of a run, or its journal.")
    ax, steps = axes(ax), course(result.history, result.objectives)
    ax.set_xlabel("simulator calls")
    if not np.isfinite(steps.value).any():
        notice(ax, "No feasible solution was found")
    elif len(steps.n_evals) == 1:
        notice(ax, "The run had only one step")
    elif len(result.objectives) == 1:
        ax.plot(
            steps.n_evals, steps.value, ".-", color=COLORS[0], label="best estimate", gid="best"
        )
        low, high = steps.value - steps.error, steps.value + steps.error
        label = "± one standard error" * bool((steps.error > 0).any())
        ax.fill_between(steps.n_evals, low, high, color=COLORS[0], alpha=0.2, lw=0, label=label)
        ax.set_ylabel(with_sense(*next(iter(result.objectives.items()))))
    else:
        label = "distance behind the last front"
        ax.plot(steps.n_evals, steps.value, ".-", color=COLORS[0], label=label, gid="distance")
        if (steps.error > 0).any():
            label = "usual standard error"
            ax.plot(steps.n_evals, steps.error, "--", color=COLORS[1], label=label, gid="error")
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.6)
        top = max(np.nanmax([steps.value, steps.error]), 0.02)
        ticks = [
            t for t in (0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10) if t <= 2 * top
        ]
        ax.set(yticks=ticks, ylim=(0, 1.3 * top), ylabel="share of the front's range")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    ax.set_xlim(0, 1.02 * max(result.n_evals, 1))
    ax.set_title(textwrap.fill(result._hint(), 80), loc="left", size="small")
    dress(ax)
    legend(ax)
    return ax

"""Picking out of a comparison the runs that a plot shows."""

from collections.abc import Iterable
from typing import Any

from mosimopt.comparison.table import Comparison, Record
from mosimopt.core.names import position, positions
from mosimopt.plotting.style import Look, plain


def named_or_first(name: Any, names: Iterable[Any], parameter: str) -> Any:
    """Return the name if it is one of ``names``, or the first of them if none is given."""
    known = list(names)
    return known[0 if name is None else position(name, known, parameter)]


def check_comparison(comparison: Any) -> None:
    """Refuse anything but a comparison."""
    if not isinstance(comparison, Comparison):
        raise TypeError(
            f"Expected what compare returns, got {type(comparison).__name__}. "
            "For a single run, use plot_front, or compare with n_runs=1."
        )


def series(
    comparison: Comparison, problem: str, optimizers: Any
) -> list[tuple[str, Look, list[Record]]]:
    """Return each optimizer's label, look and finished runs. It has the same look in every plot."""
    records = comparison._records
    names = list(dict.fromkeys(key[0] for key in records))
    shown = range(len(names)) if optimizers is None else positions(optimizers, names, "optimizers")
    found = []
    for i in shown:
        runs = [record for key, record in records.items() if key[:2] == (names[i], problem)]
        finished = [record for record in runs if not record.failure]
        label = plain(names[i], 30)
        if len(finished) < len(runs):
            label += f" ({len(runs) - len(finished)} of {len(runs)} failed)"
        found.append((label, Look.number(i), finished))
    return found

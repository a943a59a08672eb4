"""Going on with a run that has no journal, after it has ended or under another budget."""

import math
from collections.abc import Callable

import numpy as np

from mosimopt.core.calls import Calls
from mosimopt.core.ledger import FAILED, row_keys
from mosimopt.core.others import by_call
from mosimopt.core.types import Array
from mosimopt.core.warn import held_warnings
from mosimopt.driver.engine import Driver
from mosimopt.storage.recall import Unused

_WAY_OUT = "Use fit(problem, journal=...), which can be run again with a larger max_evals."


def resumed(old: Driver, max_evals: int | None, start: Callable[[int | None], Driver]) -> Driver:
    """Return a run that has all the calls of an old one, and a new budget. It repeats no call.

    A search whose last request was cut short cannot go on, so a new one is made by ``start``. It
    adopts the calls if it can. Otherwise they are replayed to it, under the old budget until that
    last request.
    """
    with held_warnings([]):  # they were given when the calls were made
        old.stop("stopped")
        made = _calls_of(old)
        if old.search.can_adopt:
            new = start(max_evals)
            new._adopt(made)
            new.history = list(old.history)
        else:
            budgets = {at: budget for at, budget in old.budgets.items() if at < old.last_request}
            budgets[old.last_request] = max_evals
            new = start(budgets[0])
            new.budgets = budgets
            _replay(made, new)
    if old.stop_reason != "max_time":  # otherwise the optimizer's own clock starts again
        new._time_up = old._time_up
    return new


def _calls_of(driver: Driver) -> Unused:
    """Return a run's calls, without any failed one that ended it."""
    ledger, log = driver.ledger, driver.ledger.log
    if log is None:
        raise ValueError(f"This run has too many calls to go on from a checkpoint. {_WAY_OUT}")
    others = by_call(ledger.others.columns(len(log)))
    rows = np.flatnonzero((log["status"] != FAILED) | driver.skips)
    calls = Calls(log["outputs"], log["status"], others=others).take(rows)
    return Unused(ledger.X[log["id"][rows]], log["seed"][rows], calls, is_own=True)


def _replay(made: Unused, driver: Driver) -> None:
    driver._time_up, time_up = math.inf, driver._time_up
    unused: dict[tuple[int, int], list[int]] = {}
    for row, key in reversed(list(enumerate(_keys(made.X, made.seeds)))):
        unused.setdefault(key, []).append(row)
    n_left = len(made.X)
    while n_left and (batch := driver.pending()) is not None:
        keys = _keys(driver.ledger.X[batch.ids], batch.seeds)
        rows = np.array([unused[key].pop() if unused.get(key) else -1 for key in keys])
        found = np.flatnonzero(rows >= 0)
        driver.record(found, made.calls.take(rows[found]))
        n_left -= len(found)
        if len(found) < len(rows):
            break
    driver._time_up = time_up
    if n_left:
        raise ValueError(
            f"This run cannot go on from its checkpoint: with the new termination the optimizer "
            f"does not ask for {n_left:,} of the {len(made.X):,} calls that it has made. {_WAY_OUT}"
        )


def _keys(X: Array, seeds: Array) -> list[tuple[int, int]]:
    return list(zip(row_keys(X), seeds.tolist(), strict=True))

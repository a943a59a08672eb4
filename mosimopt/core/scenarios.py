"""A weighted list of scenarios, and the way in which a call's seed names one of them.

The scenario follows from the seed, as the noise does. So workers, journals and pymoo need to know
of nothing but seeds, and calls on a common random stream share their scenario too. A seed times an
odd constant, modulo 2**63, is a *position*, and each scenario owns a share of all positions equal
to its weight. The constant is near the golden ratio, so consecutive seeds are in balance.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mosimopt.core.names import plain
from mosimopt.core.parameters import number
from mosimopt.core.types import Array

MAX_SCENARIOS = 1000
#: The column that holds the weights, and the one by which our tables number the scenarios.
WEIGHT, SCENARIO = "weight", "scenario"
GOLDEN = (math.sqrt(5) - 1) / 2
_N_POSITIONS = 2**63
_FACTOR = int(GOLDEN * _N_POSITIONS) | 1
#: A scenario of weight 0 still has this many seeds, so that it can be asked for.
_LEAST_WIDTH = 2**32


@dataclass(frozen=True, eq=False)
class Scenarios:
    """``rows`` are what the simulator gets. ``weights`` add up to 1."""

    rows: tuple[dict[Any, Any], ...]
    weights: Array

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _edges(self) -> Array:
        room = _N_POSITIONS - 2 * len(self) * _LEAST_WIDTH
        widths = (self.weights * room).astype(np.uint64) + np.uint64(_LEAST_WIDTH)
        return np.cumsum(np.r_[np.uint64(0), widths], dtype=np.uint64)

    def of(self, seeds: Array) -> Array:
        """Return the scenario of each seed."""
        return np.searchsorted(self._edges[1:-1], _times(seeds, _FACTOR), side="right")

    def aimed(self, seeds: Array, scenario: Array) -> Array:
        """Return seeds that follow from these and name the given scenarios. -1 keeps a seed."""
        low, width = self._edges[:-1][scenario], np.diff(self._edges)[scenario]
        aimed = _times(low + seeds % width, pow(_FACTOR, -1, _N_POSITIONS))
        return np.where(scenario < 0, seeds, aimed)

    def shares(self, is_even: bool) -> Array:
        """Return how calls are shared out. With ``is_even``, half of them go to all alike."""
        return 0.5 * (self.weights + 1 / len(self)) if is_even else self.weights

    def at(self, places: Array, is_even: bool = False) -> Array:
        """Return the scenarios at places from 0 to 1, of which each has its share."""
        return np.searchsorted(self.shares(is_even).cumsum()[:-1], places, side="right")

    def plan(self, n: int, is_even: bool, offset: float = 0.5) -> Array:
        """Return the scenarios of ``n`` calls at one design, in balance.

        Up to two sweeps of all scenarios come first, and each further call goes where one counts
        most. Too few calls for a sweep are a systematic sample, from an ``offset`` below 1.
        """
        if not (n_sweeps := min(n // len(self), 2)):
            return self.at((np.arange(n) + offset) / n)
        picks, shares = [*range(len(self))] * n_sweeps, self.shares(is_even).tolist()
        heap = sorted((-share / n_sweeps, s, n_sweeps) for s, share in enumerate(shares))
        while len(picks) < n:
            _, s, count = heap[0]
            picks.append(s)
            heapq.heapreplace(heap, (-shares[s] / (count + 1), s, count + 1))
        return np.array(picks)

    def is_covered(self, scenario: Array) -> bool:
        """Whether calls include every scenario that has any weight."""
        return bool(np.bincount(scenario, minlength=len(self))[self.weights > 0].all())

    def weights_of(self, scenario: Array) -> Array:
        """Return how much each call counts: its scenario's weight, shared among its calls.

        Calls that miss a scenario are taken to be drawn by the weights, and so count alike.
        """
        if not self.is_covered(scenario):
            return 1.0 * (self.weights[scenario] > 0)
        return self.weights[scenario] / np.bincount(scenario)[scenario]

    def plain(self) -> "Scenarios":
        """Return them with any entry that is no number or text replaced by its name."""
        rows = tuple({str(key): plain(value) for key, value in row.items()} for row in self.rows)
        return Scenarios(rows, self.weights)

    def columns(self, scenario: Array) -> list[tuple[Any, Any]]:
        """Return the numbers of some scenarios and their entries, as the columns of a table."""
        rows = [self.rows[s] for s in scenario.tolist()]
        return [(SCENARIO, scenario), *((key, [row[key] for row in rows]) for key in self.rows[0])]


def _times(numbers: Array, factor: int) -> Array:
    return (np.asarray(numbers, dtype=np.uint64) * np.uint64(factor)) % np.uint64(_N_POSITIONS)


def from_records(records: Any) -> Scenarios:
    """Return the scenarios in a list of dicts, or say what is wrong with it."""
    is_list = isinstance(records, Sequence) and all(isinstance(row, Mapping) for row in records)
    if not is_list:
        raise TypeError(
            "scenarios must be a list of dicts, a DataFrame or a table's path, "
            f"got {records!r:.200}."
        )
    if not 0 < len(records) <= MAX_SCENARIOS:
        raise ValueError(
            f"There must be 1 to {MAX_SCENARIOS:,} scenarios, but there are {len(records):,}."
            + " Let the simulator draw one of them with its rng." * bool(records)
        )
    for i, row in enumerate(records):
        if row.keys() != records[0].keys():
            raise ValueError(
                f"Every scenario needs the same entries, but scenario {i} has {list(row)} and "
                f"scenario 0 has {list(records[0])}."
            )
        number(0, ends="[)").check(f"The weight of scenario {i}", row.get(WEIGHT, 1))
    weights = np.array([row.get(WEIGHT, 1) for row in records], dtype=float)
    if not weights.any():
        raise ValueError("Every scenario has the weight 0. At least one must be above 0.")
    rows = tuple({key: value for key, value in row.items() if key != WEIGHT} for row in records)
    weights /= weights.max()
    return Scenarios(rows, weights / weights.sum())

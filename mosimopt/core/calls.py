"""Finished simulator calls, on their way from the simulator or the journal to the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mosimopt.core.draws import Draws
from mosimopt.core.numbers import capped
from mosimopt.core.types import Array

#: What a call returned beyond the objectives and constraints. ``None`` stands for no number.
Others = dict[str, float | None]
Purpose = Literal["search", "confirmation", "scoring", "decision"]
#: In this order they number the runs' random streams, which different purposes never share.
PURPOSES: tuple[Purpose, ...] = ("search", "confirmation", "scoring", "decision")


class Failure(NamedTuple):
    """Why a call gave no values. ``kind`` is one of the journal's statuses for a failure."""

    kind: str
    message: str


@dataclass(frozen=True, eq=False)
class Calls:
    """One row a call. ``failures`` and ``others`` have entries only for the rows that have any.

    ``outputs`` are minimised, in the order of ``Schema.simulated.outputs``. ``seconds`` is ``None``
    if the calls were not timed.
    """

    outputs: Array
    status: Array
    failures: dict[int, Failure] = field(default_factory=dict)
    others: dict[int, Others] = field(default_factory=dict)
    seconds: Sequence[float] | None = None

    def take(self, rows: Array) -> "Calls":
        """Return some of the calls, without their durations."""
        places = list(enumerate(rows.tolist()))
        failures = {i: self.failures[row] for i, row in places if row in self.failures}
        others = {i: self.others[row] for i, row in places if row in self.others}
        return Calls(self.outputs[rows], self.status[rows], failures, others)


@dataclass(frozen=True, eq=False)
class Prior:
    """Row ``i`` of ``values`` has the mean outputs over ``counts[i]`` calls at ``X[i]``.

    The objectives are minimised. ``seeds`` has each row's seed, or -1 where it is unknown.
    ``infeasible`` lists the points that the simulator declared infeasible, and ``failed`` those of
    calls that failed. If the problem has measures or scenarios, ``draws`` has the same rows as the
    simulator gave them, and ``values`` has what ``Schema.per_call`` makes of those.

    Where models alone take it, ``values`` may have NaN for an output that a call did not give, and
    ``se`` has any standard errors that were recorded, or NaN.
    """

    X: Array
    values: Array
    counts: Array
    seeds: Array
    infeasible: Array
    failed: Array
    draws: Draws | None = None
    se: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", capped(self.values))

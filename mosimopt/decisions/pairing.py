"""Designs set against a baseline, replication by replication."""

from typing import Any

import numpy as np

from mosimopt.core.evidence import Difference, Evidence
from mosimopt.core.ledger import Ledger
from mosimopt.core.schema import Schema
from mosimopt.core.search import Reply
from mosimopt.core.types import Array
from mosimopt.decisions.history import History, stray_events
from mosimopt.results.designs import one_design
from mosimopt.statistics.description import Description
from mosimopt.statistics.intervals import standard_errors
from mosimopt.statistics.sample import Sample
from mosimopt.statistics.summary import summarise, summarise_differences


def read_baseline(baseline: Any, schema: Schema) -> Array | None:
    """Return the user's baseline as one row, or ``None`` without one."""
    return None if baseline is None else one_design(baseline, schema.space, "baseline")


class Rounds:
    """The last calls of a run, made round by round over some designs.

    Attributes
    ----------
    names : list of str
        The outputs, and then the simulator's other outputs.
    values : ndarray of shape (rounds, designs, names)
        NaN where a call failed, was not made, or did not give that output.
    """

    def __init__(
        self, schema: Schema, ledger: Ledger, reply: Reply, n_designs: int, history: History
    ) -> None:
        owner, outputs = reply.owner, reply.outputs
        self._history, self._codes = history, schema.space.expand(ledger.X[reply.ids[:n_designs]])
        others = ledger.others.columns(ledger.n_evals)
        self.names = [*schema.outputs, *others]
        self._description = Description.declared_in(schema, self.names)
        first = ledger.n_evals - len(owner)
        calls = np.column_stack([outputs, *(column[first:] for column in others.values())])
        calls[np.isnan(outputs[:, 0])] = np.nan
        n_rounds = owner.max(initial=0) // n_designs + 1
        values = np.full((n_rounds * n_designs, len(self.names)), np.nan)
        values[owner] = calls
        self.values = values.reshape(n_rounds, n_designs, -1)

    def evidence(self, place: Array) -> Evidence:
        """Return the evidence on each design. Those with one number in ``place`` are pooled."""
        _, first, distinct = np.unique(place, return_index=True, return_inverse=True)
        earlier, codes = self._history.sample(self._codes[first], self.names)
        events = stray_events(earlier, codes)
        sample = as_sample(self.values, distinct)
        return summarise(sample, self._description, earlier, events).take(distinct)

    def others(self, evidence: Evidence, n_outputs: int) -> dict[str, Evidence]:
        """Return the evidence on each of the other outputs."""
        columns = enumerate(self.names[n_outputs:], start=n_outputs)
        return {name: evidence.take((slice(None), [k])) for k, name in columns}

    def difference(
        self, rows: Array, baseline: int, confidence: float, was_compared: bool
    ) -> Difference:
        """Return the differences of some designs from another."""
        each = self.evidence(np.arange(self.values.shape[1]))
        differences = as_sample(
            self.values[:, rows] - self.values[:, [baseline]], np.arange(len(rows))
        )
        is_itself = (rows == baseline)[:, None]
        paired = summarise_differences(
            differences, each.take(rows), each.take([baseline]), is_itself
        )
        return Difference(tuple(self.names), each.mean[baseline], paired, confidence, was_compared)


def as_sample(values: Array, place: Array) -> Sample:
    """Return values of shape (rounds, designs, outputs), with each design in the row ``place``."""
    n_rounds, _, n_columns = values.shape
    return Sample(
        place.max(initial=-1) + 1, np.tile(place, n_rounds), values.reshape(-1, n_columns)
    )


def as_estimates(evidence: Evidence) -> Array:
    """Return the evidence on one output as in ``Answer.others``."""
    return np.c_[evidence.mean, standard_errors(evidence)]

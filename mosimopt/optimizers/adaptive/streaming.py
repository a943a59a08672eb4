"""The search without batches: it proposes whenever it is asked, and refits when enough is back.

The stages overlap. Only the end waits for every call, and refits before it reports, so that slow
designs count in the answer as fully as quick ones.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mosimopt.core.search import Reply, Request, Streaming
from mosimopt.core.table import Table
from mosimopt.core.types import Array
from mosimopt.models.estimates import is_among
from mosimopt.optimizers.adaptive.designs import first_design
from mosimopt.optimizers.adaptive.proposals import Batch, propose
from mosimopt.optimizers.adaptive.schedule import Stage
from mosimopt.optimizers.adaptive.search import AdaptiveSearch, one_thread
from mosimopt.optimizers.adaptive.state import State

#: The models are refitted after this share of the calls that a batch would have.
_REFIT_SHARE = 0.5
#: If more than this share of all calls comes only at the end, the models are learned afresh.
_LATE_SHARE = 0.1
#: Until there is a model, at most this share of the budget is handed out.
_BLIND_SHARE = 0.4
#: The validation comes earlier by so many times the pending calls, to be back before the choice,
#: but by at most this share of the budget.
_VALIDATION_LEAD, _MAX_LEAD = 2, 0.15


class StreamingSearch(AdaptiveSearch, Streaming):
    """``calls`` has a row for each call that was handed out."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        flag, number = np.empty(0, dtype=bool), np.empty(0, dtype=np.int64)
        self.calls = Table(
            U=self.data.U[:0],
            values=self.data.values[:0],
            **dict.fromkeys(("stream", "stage", "place"), number),
            **dict.fromkeys(("is_probe", "is_mutant", "is_back", "is_infeasible", "is_used"), flag),
        )
        self._flattery, self._n_validated = 0.0, 0
        self._has_ended, self._n_audited = False, 0

    def ask_more(self, n_wanted: int) -> Request | None:
        pending = self.calls["U"][~self.calls["is_back"]]
        room = self.remaining - len(pending)
        if self.finished or room <= 0:
            return None
        with one_thread():
            batch = self._more(max(n_wanted, self.schedule.min_batch_size), pending, room)
        if batch is None:
            return None
        batch = batch.merged()
        first = self._assign_streams(batch.counts)
        if first is None:  # seeds must differ from those of the pending calls all the same
            first = self.next_stream + batch.counts.cumsum() - batch.counts
            self.next_stream += int(batch.counts.sum())
        place = np.repeat(np.arange(len(batch.U)), batch.counts)[
            : int(min(room, batch.counts.sum()))
        ]
        U, streams = (
            batch.U[place],
            first[place] + np.arange(len(place)) - np.searchsorted(place, place),
        )
        self.calls.append(
            len(U),
            U=U,
            stream=streams,
            stage=self.stage.value,
            place=place,
            is_probe=is_among(U, batch.probes),
            is_mutant=is_among(U, batch.mutants),
        )
        return Request(self.cube.points(U), 1, streams)

    def expect(self, X: Array, seeds: Array) -> None:
        U = self.cube.place(X)
        distinct, number = np.unique(seeds, return_inverse=True)
        first = self._reseed(U)
        self.next_stream = first + len(distinct)
        self.calls.append(len(U), U=U, stream=first + number, stage=Stage.SEARCH.value)

    def _more(self, size: int, pending: Array, room: float) -> Batch | None:
        cube, data, stages, schedule = self.cube, self.data, self.tuning.stages, self.schedule
        starts = cube.starts[(data.find(cube.starts) < 0) & ~is_among(cube.starts, self.calls["U"])]
        if self.audit is not None and self.calls["is_used"][: self._n_audited].all():
            batch = self.audit.batch(starts)
            self._n_audited = len(self.calls) + int(batch.counts.sum())
            return batch
        if self.state is None and self._has_design:
            self._learn(data.U[:0], data.U[:0])
        if (state := self.state) is None or len(starts):
            if len(pending) >= _BLIND_SHARE * (self.max_evals or math.inf):
                return None
            self.stage, size = Stage.FIRST_DESIGN, int(min(size, _BLIND_SHARE * room))
            return first_design(cube, data, starts, size, stages, self.rng)
        spare = room - math.ceil(schedule.confirmation_size(state))
        if spare <= 0:
            self.stage = Stage.CONFIRMATION
            return self._confirmation(self._as_validated(state), int(room))
        lead = min(_VALIDATION_LEAD * len(pending), _MAX_LEAD * (self.max_evals or 0))
        n_validation = schedule.reserve(state) - math.ceil(schedule.confirmation_size(state))
        if not self.has_validated and n_validation and spare <= n_validation + lead:
            self.stage, self.has_validated = Stage.VALIDATION, True
            return self._validation(state, int(min(n_validation, spare)))
        self.stage, lacking = Stage.SEARCH, self._due_census(room)
        if lacking is not None:
            is_new = ~is_among(lacking.U, self.calls["U"][~self.calls["is_used"]])
            if is_new.any():
                return replace(lacking, U=lacking.U[is_new], counts=lacking.counts[is_new]).head(
                    size
                )
        spare -= n_validation * (not self.has_validated)
        return propose(state, int(min(size, spare)), self.rng, pending if len(pending) else None)

    def _as_validated(self, state: State) -> State:
        """Return the state with the verdict of all the validation's calls that are back."""
        flattery = self._flattery / math.sqrt(max(self._n_validated, 1))
        return replace(state, record=replace(state.record, flattery=flattery))

    def tell_some(self, reply: Reply, *, is_last: bool) -> bool:
        calls, rows = self.calls, reply.owner
        calls["values"][rows] = self.outputs.columns(self.schema.to_outputs(reply.values))
        calls["is_back"][rows], calls["is_infeasible"][rows] = (
            True,
            self.ledger.infeasible[reply.ids],
        )
        is_last |= reply.complete and (self.finished or self.remaining <= 0)
        is_news = calls["is_back"] & ~calls["is_used"]
        enough = _REFIT_SHARE * self.schedule.search_size(self.data.n_calls)
        is_due = reply.complete or is_news.sum() >= max(enough, self.schedule.min_batch_size)
        if self.audit is not None:
            is_due = is_news.any() and calls["is_back"][: self._n_audited].all()
        if self._has_ended or not (is_last or (is_due and self.chosen is None)):
            return False
        self.iteration += 1
        is_fresh = (
            is_news & (calls["stage"] == Stage.CONFIRMATION.value) & (self.chosen is not None)
        )
        with one_thread():
            late = np.flatnonzero(is_news & ~is_fresh)
            if is_last and len(late) > _LATE_SHARE * len(calls):
                self.state = None  # it was learned from the quick calls, which may be unlike these
            self._refit(late, is_cut=is_last)
            self._conclude(np.flatnonzero(is_fresh))
        if is_last:
            self._has_ended = True
            self._warn()
        return True

    def _enter(self, rows: Array) -> None:
        calls = self.calls
        stream = calls["stream"][rows] if self.controls_noise else -1
        self._record(
            calls["U"][rows], calls["values"][rows], 1, stream, calls["is_infeasible"][rows]
        )
        calls["is_used"][rows] = True

    def _refit(self, rows: Array, *, is_cut: bool) -> None:
        if not len(rows):
            return
        self._enter(rows)
        if not self._settle_audit(is_last=is_cut):
            return
        calls, U = self.calls, self.calls["U"][rows]
        is_test = calls["stage"][rows] == Stage.VALIDATION.value
        probes = np.unique(U[is_test if is_test.any() else calls["is_probe"][rows]], axis=0)
        self._learn(probes, np.unique(U[calls["is_mutant"][rows]], axis=0), is_cut=is_cut)
        if self.state is not None and is_test.any():
            self._flattery += self.state.record.flattery * math.sqrt(is_test.sum())
            self._n_validated += int(is_test.sum())

    def _conclude(self, rows: Array) -> None:
        """Correct the chosen solutions, as the latest models see them, by their fresh calls."""
        if not len(rows):
            return
        state, chosen = self.state, self.chosen
        estimates = None if state is None or chosen is None else state.surrogate(chosen.U)
        self._enter(rows)
        if self.state is None or estimates is None:
            self._learn(self.data.U[:0], self.data.U[:0], is_cut=True)
            return
        owner, values = self.calls["place"][rows], self.calls["values"][rows]
        self.solutions = self._confirm(self._as_validated(self.state), estimates, owner, values)

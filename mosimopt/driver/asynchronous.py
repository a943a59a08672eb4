"""A run that hands out more work before the last has come back."""

import math
import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from mosimopt.core.search import Reply, Streaming
from mosimopt.core.types import Array
from mosimopt.driver.batches import OPEN, Plan, Rows
from mosimopt.driver.engine import Driver

#: Calls wait in the queue for this share of the workers, and for this many times those that ended
#: during the last fit. More would be chosen on old news.
_SPARE_SHARE, _SPARE_FITS = 0.1, 2


class AsynchronousDriver(Driver):
    """The pending batch is every row of the run, and calls enter the ledger as they come."""

    search: Streaming

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        none = np.empty(0, dtype=np.int64)
        self.rows: Rows = self._opened(np.empty((0, self.schema.space.n_var)), none)
        self._out = none  # the rows that have not entered the ledger
        self._inherited: Array | None = None  # those of earlier runs that were not handed out again

    def _opened(self, X: Array, seeds: Array) -> Rows:
        ids, schema = self.ledger.intern(X), self.schema
        exact, width = schema.formula_values(X), len(schema.simulated.outputs)
        return Rows.opened(ids, ids, seeds.astype(np.uint64), exact, width)

    def _inherit(self) -> None:
        """Wait, within the budget, for the calls that earlier runs have left open."""
        self._inherited, space = self._out, self.schema.space
        if self.journal is None or not (ids := self.journal.handouts.own_open()):
            return
        codes, seeds, _ = map(np.array, zip(*map(self.journal.handouts.open.get, ids), strict=True))
        kept = np.flatnonzero(space.holds(codes))
        kept = kept[np.arange(len(kept)) < self.search.remaining]
        if len(kept):
            X = space.reduce(codes[kept])
            self.rows = self._opened(X, seeds[kept])
            self.rows.call_ids[:] = np.array(ids)[kept]
            self._inherited = self._out = np.arange(len(kept))
            self.search.expect(X, seeds[kept])

    @property
    def first_number(self) -> int:
        return 0

    def run(self) -> None:
        n_during_fit = 0
        if self.pending() is not None and len(self._out):
            self._submit(self._out)
        while True:
            n_before = self._n_back()
            if self.pending() is None:
                return
            n_during_fit = max(n_during_fit // 2, self._n_back() - n_before)
            self._wait(self._top_up(n_during_fit))

    def _wait(self, n_spare: int) -> None:
        """Let the workers go on until a call is back and the queue is shorter than ``n_spare``."""
        if self._dispatcher is None:
            return
        workers, n_before = self._dispatcher.workers, self._n_back()
        self._dispatcher.run(
            lambda: self._n_back() > max(n_before, len(self.rows.ids) - workers.size - n_spare)
        )
        self._raise_failure()
        if workers.is_idle and time.time() >= self._deadline:
            self.stop("max_time")
        elif workers.is_idle and len(left := self.rows.open_rows()):
            self._submit(left)  # a streak of failures halted the workers, and was then broken

    def _n_back(self) -> int:
        return int(np.count_nonzero(self.rows.status != OPEN))

    def _top_up(self, n_during_fit: int) -> int:
        """Fill the queue. Return the length below which to come back."""
        while self.stop_reason is None:
            workers = None if self._dispatcher is None else self._dispatcher.workers
            size, n_open = 1 if workers is None else workers.size, len(self.rows.open_rows())
            n_spare = math.ceil(_SPARE_SHARE * size) + min(_SPARE_FITS * n_during_fit, size)
            if n_open >= size + n_spare or not len(
                rows := self._new_rows(size + 2 * n_spare - n_open)
            ):
                return n_spare
            self._submit(rows)
        return 0

    def pending(self) -> Rows | None:
        """Tell the search what has come back. Return all rows, or ``None`` if the run is over."""
        try:
            while (
                self.stop_reason is None
                and self.journal is not None
                and self.journal.stored.has_unused
            ):
                self._adopt(self.journal.stored.take_unused())
            if self.stop_reason is None and self._inherited is None:
                self._inherit()
            if self.stop_reason is None and self._tell_some(is_last=False):
                self._end_iteration()
            if self.stop_reason is None and not len(self._out):
                if self.search.finished:
                    self.stop(self.search.stop_reason)
                elif self.search.remaining <= 0:
                    self.stop("max_evals")
                elif self.ledger.n_evals and time.time() >= self._deadline:
                    self.stop("max_time")
        except BaseException as error:
            self.abort(error)
            raise
        return self.rows if self.stop_reason is None else None

    def hand_out(self) -> Array:
        """Return new rows. If there are none, return once those that earlier runs left open."""
        if len(rows := self._new_rows(0)) or self._inherited is None:
            return rows
        rows, self._inherited = self._inherited, rows
        return rows[self.rows.status[rows] == OPEN]

    def _new_rows(self, n_wanted: int) -> Array:
        """Return new rows, or none if the search has to wait."""
        first, room = len(self.rows.ids), self.search.remaining - len(self._out)
        if room <= 0 or (first and time.time() >= self._deadline):
            return np.arange(0)
        self._search_is_busy = True
        request = self.search.ask_more(n_wanted)
        self._search_is_busy = False
        with self._lock():
            plan = (
                None
                if request is None
                else Plan(request, self.schema, self.ledger, self._key, room)
            )
            while plan is not None and not plan.exhausted:
                self.rows = self.rows.extended(plan.next_rows())
        rows = np.arange(first, len(self.rows.ids))
        self._out = np.r_[self._out, rows]
        return rows

    def _lock(self) -> AbstractContextManager[Any]:
        return nullcontext() if self._dispatcher is None else self._dispatcher.lock

    def _tell_some(self, *, is_last: bool) -> bool:
        with self._lock():
            is_back = self.rows.status[self._out] != OPEN
            rows, self._out = self._out[is_back], self._out[~is_back]
            back = self.rows.take(rows)
            if len(rows):
                self._enter(back, self.rows.failures.values())
        if self._search_is_busy or not (len(rows) or (is_last and len(self.rows.ids))):
            return False
        if not is_last:
            self.ledger.check()
        self._search_is_busy = True
        reply = Reply.of(self.schema, back.ids, not len(self._out), rows, back.outputs, back.seeds)
        has_ended = self.search.tell_some(reply, is_last=is_last)
        self._search_is_busy = False
        self._has_told |= has_ended
        return has_ended

    def _tell_the_rest(self) -> None:
        self._tell_some(is_last=True)

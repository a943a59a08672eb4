"""Ask and tell: a run that the user drives by hand."""

from dataclasses import dataclass, field, replace
from types import TracebackType
from typing import Any, cast

import numpy as np
import pandas as pd

from mosimopt.core.calls import Calls
from mosimopt.core.names import counted, unused
from mosimopt.core.schema import Schema
from mosimopt.core.screening import screened
from mosimopt.core.types import Array
from mosimopt.core.warn import warn
from mosimopt.driver.batches import OPEN, Rows
from mosimopt.driver.engine import Driver
from mosimopt.driver.failures import failure_at
from mosimopt.driver.told import as_records, check_echoes, has_column, read_outputs
from mosimopt.exceptions import DataWarning
from mosimopt.results.result import Result
from mosimopt.simulation.outputs import classify

_TOLD_BEFORE = "Some of these replications were told before. ask() gives the rest."
_ANOTHER_RUN = "This batch belongs to another run."


@dataclass(frozen=True, eq=False)
class Batch:
    """Replications to run, one a row. ``batch[rows]`` is a part of it, which can be told alone.

    Attributes
    ----------
    X : ndarray
        The points, in the form of ``Result.X``. A point stands once for each replication.
    seeds : ndarray of int
        A seed for each replication. Equal seeds ask for common random numbers.
    ids : ndarray of int
        Each replication's id. With a journal, it means the same call for as long as that exists.
    scenarios : list of dict, or None
        Each replication's scenario, if the problem has any.
    """

    X: Array
    seeds: Array
    ids: Array
    _points: Array = field(repr=False)
    _schema: Schema = field(repr=False)

    @property
    def scenarios(self) -> list[dict[Any, Any]] | None:
        if (listed := self._schema.scenarios) is None:
            return None
        return [dict(listed.rows[s]) for s in listed.of(self.seeds).tolist()]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Batch":
        index = np.atleast_1d(np.arange(len(self))[rows])
        arrays = self.X[index], self.seeds[index], self.ids[index], self._points[index]
        return Batch(*arrays, self._schema)

    def to_frame(self) -> pd.DataFrame:
        """Return one row a replication: ``call_id``, the variables and ``seed``.

        Any ``scenario`` follows by its number, with a column for each of its entries.
        With the outputs added as columns, it can be told back in any order and in parts.
        """
        schema, (number, seed) = self._schema, _labels(self._schema)
        blank = np.empty((len(self), len(schema.outputs)))
        frame = schema.frame(schema.space.expand(self._points), blank, [])
        frame = frame.iloc[:, : len(schema.space.variables)].assign(**{seed: self.seeds})
        frame.insert(0, number, self.ids)
        if (listed := schema.scenarios) is not None:
            for name, column in listed.columns(listed.of(self.seeds)):
                frame[unused(name, {*frame, *schema.outputs})] = column
        return frame


def _labels(schema: Schema) -> list[str]:
    """Return the names for a replication's number and seed. A taken one gains an underscore."""
    taken = {*(v.name for v in schema.space.variables), *schema.outputs}
    return [unused(name, taken) for name in ("call_id", "seed")]


class Run:
    """A run to drive by hand, as ``Optimizer.start`` returns it.

    It pickles at any moment unless it holds a journal. As a context manager it closes itself.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    @property
    def _outline(self) -> Schema:
        """That of a call. It keeps the scenarios whole, since the user needs their entries."""
        schema = self._driver.schema.simulated
        return replace(schema.without_functions, scenarios=schema.scenarios)

    def __enter__(self) -> "Run":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is not None:
            self._driver.abort(error)
        self.close()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._driver.pending() is None

    def ask(self) -> Batch:
        """Return the replications that the run is waiting for.

        Asking again returns those not yet told. New ones follow once all of them have been told.

        With ``asynchronous=True`` each batch is new, and is empty while the run has to wait. The
        exception is a restart with a journal: when there is no new work, the calls that are still
        open from before are offered once more, under their old ids.
        """
        driver = self._driver
        if driver.pending() is None:
            raise RuntimeError(f"The run has ended ({driver.stop_reason}). Call result().")
        todo = driver.hand_out()
        pending = self._give_ids(todo)
        return self._batch(
            driver.ledger.X[pending.ids[todo]], pending.seeds[todo], pending.call_ids[todo]
        )

    def _give_ids(self, rows: Array) -> Rows:
        """Give ids to those of these rows that have none, and return the pending batch."""
        driver, pending = self._driver, self._driver.rows
        assert pending is not None
        if len(new := rows[pending.call_ids[rows] < 0]):
            ids = driver.first_number + new
            if driver.journal is not None:
                X = driver.ledger.X[pending.ids[new]]
                ids = driver.journal.hand_out(X, pending.seeds[new], ids)
            pending.call_ids[new] = ids
        return pending

    def _batch(self, points: Array, seeds: Array, ids: Array) -> Batch:
        schema = self._driver.schema
        X = schema.space.for_simulator(points)
        return Batch(X, seeds.astype(np.int64), ids, points, self._outline)

    def tell(self, batch: Any, Y: Any = None, *, infeasible: Any = None) -> None:
        """Hand back the outputs of a batch, or of any part of it, in any order.

        A call that raises has stored nothing, so it can be corrected and made again. With a
        journal, it also takes calls that were handed out before a restart.

        Parameters
        ----------
        batch : Batch
            What ``ask`` returned, or a part of that such as ``batch[:10]``. It may be left out if
            ``Y`` has the column ``call_id``.
        Y : array, list of records, DataFrame, or a pair (F, G)
            One row for each row of the batch: objectives in the user's own signs, then
            constraints, with each measure replaced by the outputs that it is taken of. Whatever has
            names is read by them, and its other numbers are kept. With the column ``call_id`` of
            :meth:`Batch.to_frame`, it may have any rows in any order. Formulas may be left out. NaN
            marks a failed replication, which needs ``on_error="skip"``.
        infeasible : array of bool, optional
            Marks the rows of ``Y`` that the simulator declared infeasible. Their values are not
            used.
        """
        driver, schema = self._driver, self._driver.schema.simulated
        if Y is None and not isinstance(batch, Batch):
            batch, Y = None, batch
        Y, labels = as_records(Y, schema), _labels(schema)
        numbers = [row[labels[0]] for row in Y] if has_column(Y, labels[0]) else None
        batch, rows = self._asked(batch, numbers)
        echoes = set(map(str, batch[:0].to_frame())) - set(schema.outputs)
        outputs, others = read_outputs(Y, len(batch), schema, echoes)
        if isinstance(Y, list) and any(has_column(Y, name) for name in echoes):
            asked = batch.to_frame()
            check_echoes(Y, asked if has_column(Y, labels[0]) else asked.drop(columns=labels))
        declared = (
            np.zeros(len(batch), dtype=bool) if infeasible is None else np.asarray(infeasible)
        )
        if declared.dtype != bool or declared.shape != (len(batch),):
            raise ValueError(f"infeasible needs one boolean for each of the {len(batch)} rows.")
        status, failures = classify(outputs, declared, schema)
        calls = screened(Calls(outputs, status, failures, others), schema)
        if (failures := calls.failures) and not driver.skips:
            first = min(failures)
            (x,) = schema.space.decode(batch._points[[first]])
            error = failure_at(x, int(batch.seeds[first]), failures[first].message)
            error.add_note("Nothing was stored. Tell corrected values, or use on_error='skip'.")
            raise error
        self._store(batch, rows, calls)
        driver.check_hope()
        driver.pending()  # ends the run, and frees the journal, if these were the last values

    def _store(self, batch: Batch, rows: Array, calls: Calls) -> None:
        driver, late, now = self._driver, np.flatnonzero(rows < 0), np.flatnonzero(rows >= 0)
        try:
            if len(late):
                driver.record_late(batch._points[late], batch.ids[late], calls.take(late))
            driver.record(rows[now], calls.take(now))
        finally:
            if driver.journal is not None:
                driver.journal.save()
        if len(late) and not driver.search.can_adopt:
            warn(
                f"The journal has stored {counted(len(late), 'call')} that an earlier run handed "
                "out. This run has other settings, and uses only the calls that it asks for. To "
                "build on all of them, resume the journal with AdaptiveParetoSearch.",
                DataWarning,
            )

    def _asked(self, batch: Any, numbers: list[Any] | None) -> tuple[Batch, Array]:
        """Return the calls that are being told, and their rows in the pending batch, or else -1.

        They are those of ``numbers``, which must then be in any ``batch``, or else all of that.
        """
        if not (isinstance(batch, Batch) or (batch is None and numbers is not None)):
            raise TypeError(
                f"tell needs the batch that ask returned, got {type(batch).__name__}, or a table "
                "with the first column of Batch.to_frame()."
            )
        ids = _ids(numbers, batch) if numbers is not None else cast(Batch, batch).ids
        if len(np.unique(ids)) < len(ids):
            raise ValueError("The batch holds the same replication twice.")
        asked, rows = self._look_up(ids, is_table=numbers is not None)
        if batch is not None:
            given = batch if numbers is None else batch[_places(ids, batch.ids)]
            is_same = np.array_equal(given._points, asked._points)
            if not (is_same and np.array_equal(given.seeds, asked.seeds)):
                raise ValueError(_ANOTHER_RUN)
        return asked, rows

    def _look_up(self, ids: Array, *, is_table: bool) -> tuple[Batch, Array]:
        driver = self._driver
        if (pending := driver.pending()) is None:
            reason = driver.stop_reason
            raise RuntimeError(
                f"The run has ended ({reason}) and takes no more values. If a journal has calls "
                "open, start it again with a budget that has room for them."
            )
        handouts = None if driver.journal is None else driver.journal.handouts
        if handouts is None or handouts.may_have_unrecorded:
            self._give_ids(pending.open_rows())
        rows = _places(ids, np.where(pending.status == OPEN, pending.call_ids, -1))
        points, seeds = np.empty((len(ids), driver.schema.space.n_var)), np.empty_like(ids)
        is_now = rows >= 0
        points[is_now] = driver.ledger.X[pending.ids[rows[is_now]]]
        seeds[is_now] = pending.seeds[rows[is_now]]
        for row, call_id in zip(
            np.flatnonzero(~is_now).tolist(), ids[~is_now].tolist(), strict=True
        ):
            if handouts is not None and call_id in handouts.open:
                codes, seeds[row], _ = handouts.open[call_id]
                (points[row],) = driver.schema.space.reduce(codes[None])
            elif call_id in (handouts or ()) or self._is_back(call_id, pending):
                raise ValueError(_TOLD_BEFORE)
            else:
                raise _not_asked_for(row, call_id) if is_table else ValueError(_ANOTHER_RUN)
        return self._batch(points, seeds, ids), rows

    def _is_back(self, number: int, pending: Rows) -> bool:
        """Whether the call with this number within the run has its result."""
        row = number - self._driver.first_number
        return row < 0 or (row < len(pending.ids) and pending.status[row] != OPEN)

    def result(self) -> Result:
        """Return the result so far. A batch counts once it is wholly told or the run is closed."""
        self._driver.pending()
        return self._driver.result()

    def close(self) -> None:
        """End the run early, keep all that was told, and release the journal."""
        self._driver.stop("stopped")


def _ids(numbers: list[Any], batch: Batch | None) -> Array:
    """Return the ids in a table's first column, which must be in the batch, if there is one."""
    ids = pd.to_numeric(pd.Series(numbers, dtype=object), errors="coerce").to_numpy(float)
    is_known = (ids >= 0) & (ids < 2**53) & (ids == ids.round())
    for row in np.flatnonzero(~(is_known if batch is None else np.isin(ids, batch.ids)))[:1]:
        raise _not_asked_for(row, numbers[row])
    return ids.astype(np.int64)


def _not_asked_for(row: int, number: Any) -> ValueError:
    return ValueError(f"Row {row} of Y has the number {number!r}, which was not asked for.")


def _places(ids: Array, among: Array) -> Array:
    """Return where each id stands among others, or -1."""
    found = np.flatnonzero(np.isin(among, ids))
    place = dict(zip(among[found].tolist(), found.tolist(), strict=True))
    return np.array([place.get(i, -1) for i in ids.tolist()], dtype=np.int64)

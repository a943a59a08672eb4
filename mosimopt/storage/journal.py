"""A run's hold on its journal: recalling stored replications and adding new ones."""

import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mosimopt.core.calls import Calls
from mosimopt.core.ledger import FAILED, row_keys
from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.core.warn import warn
from mosimopt.exceptions import DataWarning
from mosimopt.results.result import Result
from mosimopt.storage import journal_format
from mosimopt.storage.answers import describe_result
from mosimopt.storage.description import listed
from mosimopt.storage.identity import check_same_problem, settled, warn_of_changes
from mosimopt.storage.journal_format import Header

_COMMIT_SECONDS = 0.45
#: A scheduler signals all of a job's processes within so many seconds, and at most so many calls
#: fail.
_SIGNAL_SECONDS, _MOST_WORKERS = 1.0, 1000


class Unused(NamedTuple):
    """Stored calls that a run did not ask for. ``is_own`` if the same optimizer made them."""

    X: Array
    seeds: Array
    calls: Calls
    is_own: bool


class Journal:
    """An open journal. It is a cache of replications, keyed by point and seed.

    Stored failures are recalled only with ``recall_failures``, and are otherwise simulated again.
    ``seed`` is the header's with ``own_seed``, and else that of the fit which made the file.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        schema: Schema,
        header: Header,
        *,
        recall_failures: bool,
        own_seed: bool,
    ) -> None:
        self._path = journal_format.as_path(path)
        self._schema = schema
        self._mutex = threading.RLock()
        self._failures: deque[tuple[float, int]] = deque(maxlen=_MOST_WORKERS)
        with ExitStack() as resources:
            _lock(self._path, resources)
            self._connection = journal_format.connect(self._path, "rwc")
            resources.callback(self._connection.close)
            stored = journal_format.load(self._connection, self._path)
            if stored is not None:
                check_same_problem(self._path, stored, header)
                header = header if own_seed else replace(header, seed=stored.root_seed)
            if not os.access(self._path, os.W_OK):
                raise PermissionError(f"The journal '{self._path}' is read-only.")
            if stored is not None:
                warn_of_changes(self._path, stored, header)
            resources.enter_context(journal_format.write_ahead(self._connection))
            version = 0 if stored is None else stored.version
            with self._writing():
                self._fit = journal_format.upgrade(self._connection, version, header)
            stored = stored or journal_format.load(self._connection, self._path)
            assert stored is not None
            self._resources = resources.pop_all()
        self.seed, self._header, self._stored = header.seed, header, stored
        usable = (stored.status != FAILED) | (~stored.retry & recall_failures)
        keys = _keys(stored.codes, stored.seeds)
        # Where a failure was tried again, the later record stands.
        self._index = {keys[row]: row for row in np.flatnonzero(usable).tolist()}
        self._unasked = np.zeros(len(usable), dtype=bool)
        self._unasked[list(self._index.values())] = True
        self._unasked &= np.array(
            [p in (None, header.purpose) for p in stored.purposes], dtype=bool
        )
        self._warned = False
        self._unsaved: list[tuple] = []
        self._saved_at = time.monotonic()

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            "A run with an open journal cannot be pickled or copied. Start it again with the "
            "same journal instead."
        )

    def recall(self, X: Array, seeds: Array) -> tuple[Array, Calls]:
        """Return the positions found in the file, with their calls."""
        rows = self._find(X, seeds)
        found = np.flatnonzero(rows >= 0)
        self._unasked[rows[found]] = False
        if len(found) < len(X) and not self._warned:
            self._warn_if_diverged()
        return found, self._calls(rows[found])

    @property
    def has_unused(self) -> bool:
        """Whether any stored call of this run's purpose has not been handed out."""
        return bool(self._unasked.any())

    def diverges_at(self, X: Array, seeds: Array) -> bool:
        """Whether these replications are not all stored, while others are still unused."""
        if not self.has_unused:
            return False
        rows = self._find(X, seeds)
        return bool((rows < 0).any() and self._unasked.sum() > self._unasked[rows[rows >= 0]].sum())

    def take_unused(self) -> Unused:
        """Hand out, once, the unused calls of the earliest fit that has any.

        One fit at a time, so that a later run can follow the fits that came after it.
        """
        stored, space = self._stored, self._schema.space
        fit = stored.fit_of[self._unasked].min()
        rows = np.flatnonzero(self._unasked & (stored.fit_of == fit))
        self._unasked[rows] = False
        for key in _keys(stored.codes[rows], stored.seeds[rows]):
            del self._index[key]
        is_valid = space.holds(stored.codes[rows])
        if not is_valid.all():
            warn(
                f"{(~is_valid).sum()} calls in the journal '{self._path}' are left out: the "
                "problem no longer allows their designs.",
                DataWarning,
            )
        rows = rows[is_valid]
        is_own = not fit or stored.fits[fit - 1].optimizer["name"] == self._header.optimizer["name"]
        return Unused(
            space.reduce(stored.codes[rows]), stored.seeds[rows], self._calls(rows), is_own
        )

    def _find(self, X: Array, seeds: Array) -> Array:
        if not self._index:
            return np.full(len(X), -1)
        keys = _keys(self._schema.space.expand(X), seeds)
        return np.array([self._index.get(key, -1) for key in keys])

    def _calls(self, rows: Array) -> Calls:
        stored, places = self._stored, list(enumerate(rows.tolist()))
        failures = {i: stored.failures[row] for i, row in places if row in stored.failures}
        exact = self._schema.formulas  # they are worked out afresh, and may have been changed
        others = {
            i: {name: value for name, value in stored.others[row].items() if name not in exact}
            for i, row in places
            if row in stored.others
        }
        outputs = stored.outputs[rows] * self._schema.signs
        return Calls(outputs, stored.status[rows], failures, others)

    def _warn_if_diverged(self) -> None:
        self._warned = True
        if self._header.purpose == "search" and self._unasked.any():
            warn(
                f"This run has diverged from the journal '{self._path}': it needs new "
                f"replications while {self._unasked.sum()} stored ones are unused. The settings, "
                "the budget, the seed or the code may differ. Every stored observation is kept, "
                "and is reused if the run asks for it. To build on all of them, resume this file "
                "with AdaptiveParetoSearch.",
                DataWarning,
            )

    def add(self, X: Array, seeds: Array, calls: Calls) -> None:
        """Store replications. Those that are not timed were told, and are committed at once."""
        columns = zip(
            listed(self._schema.space.expand(X)),
            seeds.tolist(),
            calls.status.tolist(),
            (calls.outputs * self._schema.signs).tolist(),
            map(calls.failures.get, range(len(X))),
            map(calls.others.get, range(len(X))),
            [None] * len(X) if calls.seconds is None else calls.seconds,
            strict=True,
        )
        purpose = self._header.purpose
        with self._mutex:
            self._unsaved += [journal_format.record(purpose, self._fit, *row) for row in columns]
        self._failures.extend((time.monotonic(), int(seeds[row])) for row in calls.failures)
        if calls.seconds is None:
            self.save()

    def save_if_due(self) -> None:
        """Commit what is waiting, unless the last commit was a moment ago."""
        if time.monotonic() - self._saved_at >= _COMMIT_SECONDS:
            self.save()

    def save(self) -> None:
        """Commit what is waiting."""
        with self._writing():
            if self._unsaved:
                with self._connection:
                    self._connection.executemany(journal_format.INSERT, self._unsaved)
                self._unsaved, self._saved_at = [], time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._mutex:
            try:
                yield
            except sqlite3.DatabaseError as error:
                raise OSError(
                    f"The journal '{self._path}' cannot be written: {error}. The disk may be full, "
                    "or another program may hold the file. What it has stored is safe, and the "
                    "run's result has the later calls too."
                ) from error

    def forgive_recent_failures(self) -> None:
        """Have a later run retry the last failures, which the same signal may have caused."""
        since = time.monotonic() - _SIGNAL_SECONDS
        recent = [(self._fit, seed) for at, seed in self._failures if at >= since]
        with self._writing(), self._connection:
            self._connection.executemany(
                "UPDATE observations SET retry = 1 WHERE fit = ? AND seed = ? "
                "AND status IN ('error', 'crash', 'exit')",
                recent,
            )

    def forgive_last_failures(self) -> None:
        """Mark the failures since the last success, so that a later run tries them again."""
        self.save()
        with self._writing(), self._connection:
            self._connection.execute(
                "UPDATE observations SET retry = 1 WHERE id > (SELECT coalesce(max(id), 0) "
                "FROM observations WHERE status IN ('ok', 'infeasible'))"
            )

    def conclude(self, result: Result, fingerprint: dict[str, Any]) -> None:
        """Store the final answer after its calls. ``fingerprint`` is the simulator's by now."""
        self.save()
        answer = describe_result(self._schema, result)
        header = replace(
            self._header, answer=answer, fingerprint=settled(self._header.fingerprint, fingerprint)
        )
        with self._writing(), self._connection:
            journal_format.write_fit(self._connection, header, self._fit)

    def close(self) -> None:
        """Save, and release the file."""
        with self._resources:
            self.save()


def _keys(codes: Array, seeds: Array) -> list[int]:
    return list(map(hash, zip(row_keys(codes), seeds.tolist(), strict=True)))


def _lock(path: Path, resources: ExitStack) -> None:
    """Hold an SQLite lock on a file beside the journal. The system frees it if we are killed."""
    file = path.with_name(path.name + "-lock")
    try:
        lock = sqlite3.connect(file, timeout=0, check_same_thread=False)
    except sqlite3.OperationalError as error:
        raise OSError(f"The journal '{path}' cannot be written: {error}.") from None
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError:
        lock.close()
        raise RuntimeError(
            f"The journal '{path}' is in use by another run. Wait for that run, close it, or "
            "choose another file."
        ) from None

    def release() -> None:
        lock.close()
        with suppress(OSError):
            file.unlink()

    resources.callback(release)

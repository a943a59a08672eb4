"""A run's hold on its journal: recalling stored replications and adding new ones."""

import os
import sqlite3
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mosimopt.core.ledger import FAILED, row_keys
from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.storage import journal_format

_COMMIT_SECONDS = 0.6


class Journal:
    """An open journal. It is a cache of replications, keyed by point and seed.

    ``root_seed`` is the seed of the run that created the file. Stored failures are recalled only
    with ``recall_failures``, and are otherwise simulated again.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        schema: Schema,
        name: str,
        root_seed: int,
        *,
        recall_failures: bool,
    ) -> None:
        self._path = journal_format.as_path(path)
        self._schema = schema
        problem = journal_format.describe(schema, name)
        with ExitStack() as resources:
            _lock(self._path, resources)
            self._connection = journal_format.connect(self._path, "rwc")
            resources.callback(self._connection.close)
            stored = journal_format.load(self._connection, self._path)
            if stored is None:
                journal_format.create(self._connection, problem, root_seed)
                stored = journal_format.load(self._connection, self._path)
            assert stored is not None
            _check_same_problem(self._path, stored.problem, problem)
            if not os.access(self._path, os.W_OK):
                raise PermissionError(f"The journal '{self._path}' is read-only.")
            self._resources = resources.pop_all()
        self.root_seed = stored.root_seed
        self._stored = stored
        self._unasked = (stored.status != FAILED) | (~stored.retry & recall_failures)
        keys = _keys(stored.codes, stored.seeds)
        # Where a failure was tried again, the later record stands.
        self._index = {keys[row]: row for row in np.flatnonzero(self._unasked).tolist()}
        self._unasked[:] = False
        self._unasked[list(self._index.values())] = True
        self._warned = False
        self._unsaved: list[tuple] = []
        self._unsaved_seconds = 0.0
        self._saved_at = time.monotonic()

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            "A run with an open journal cannot be pickled or copied. Start it again with the "
            "same journal instead."
        )

    def recall(self, X: Array, seeds: Array) -> tuple[Array, Array, Array, list[str | None]]:
        """Return the positions found in the file, with minimised values, status and messages."""
        rows = np.full(len(X), -1)
        if self._index:
            keys = _keys(self._schema.space.expand(X), seeds)
            rows[:] = [self._index.get(key, -1) for key in keys]
        found = np.flatnonzero(rows >= 0)
        rows = rows[found]
        self._unasked[rows] = False
        if len(found) < len(X) and not self._warned:
            self._warn_if_diverged()
        stored = self._stored
        messages = [stored.messages[row] for row in rows.tolist()]
        return found, stored.values[rows] * self._schema.signs, stored.status[rows], messages

    def _warn_if_diverged(self) -> None:
        self._warned = True
        if self._unasked.any():
            warnings.warn(
                f"This run has diverged from the journal '{self._path}': it needs new "
                f"replications while {self._unasked.sum()} stored ones are unused. The settings, "
                "the budget, the seed or the code may differ. Every stored observation is kept, "
                "and is reused if the run asks for it. To build on all of them, pass this file as "
                "AdaptiveParetoSearch's warm_start, with a new journal.",
                stacklevel=2,
            )

    def add(
        self,
        X: Array,
        seeds: Array,
        values: Array,
        status: Array,
        messages: dict[int, str],
        seconds: float,
    ) -> None:
        """Store replications that took ``seconds``. Less than 0.6 s of work stays unsaved."""
        columns = zip(
            self._schema.space.expand(X).tolist(),
            seeds.tolist(),
            status.tolist(),
            (values * self._schema.signs).tolist(),
            strict=True,
        )
        self._unsaved += [
            journal_format.record(x, seed, state, y, messages.get(row))
            for row, (x, seed, state, y) in enumerate(columns)
        ]
        self._unsaved_seconds += seconds
        if max(self._unsaved_seconds, time.monotonic() - self._saved_at) >= _COMMIT_SECONDS:
            self.save()

    def save(self) -> None:
        """Commit what is waiting."""
        unsaved, self._unsaved = self._unsaved, []
        try:
            with self._connection:
                self._connection.executemany(journal_format.INSERT, unsaved)
        except BaseException:
            self._unsaved = unsaved
            raise
        self._unsaved_seconds = 0.0
        self._saved_at = time.monotonic()

    def forgive_last_failures(self) -> None:
        """Mark the failures since the last success, so that a later run tries them again."""
        self.save()
        with self._connection:
            self._connection.execute(
                "UPDATE observations SET retry = 1 WHERE id > "
                "(SELECT coalesce(max(id), 0) FROM observations WHERE status != 'failed')"
            )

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


def _check_same_problem(path: Path, stored: dict[str, Any], given: dict[str, Any]) -> None:
    for part in ("variables", "objectives", "constraints", "name"):
        old, new = stored[part], given[part]
        if old != new:
            if part == "variables" and len(old) == len(new):
                old, new = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
            renamed = ", or restore the old name if that is all" if part == "name" else ""
            raise ValueError(
                f"The journal '{path}' is from another problem. They differ in {part}: it has "
                f"{old!r}, and this problem has {new!r}. Choose another file{renamed}."
            )

"""The journal's file format, and reading it. ``docs/long-runs.md`` specifies it."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.ledger import STATUS_NAMES
from mosimopt.core.names import label
from mosimopt.core.schema import Schema
from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.core.variables import Variable

FORMAT_VERSION = 1
_APPLICATION_ID = 0x4D53494D  # "MSIM"
_MAGIC = b"SQLite format 3\x00"
_TABLES = (
    "CREATE TABLE run (problem TEXT NOT NULL, seed TEXT NOT NULL, crc INTEGER NOT NULL)",
    """CREATE TABLE observations (
        id INTEGER PRIMARY KEY, x TEXT NOT NULL, seed INTEGER NOT NULL, status TEXT NOT NULL,
        y TEXT, message TEXT, retry INTEGER NOT NULL DEFAULT 0, crc INTEGER NOT NULL)""",
)
INSERT = "INSERT INTO observations (x, seed, status, y, message, crc) VALUES (?, ?, ?, ?, ?, ?)"


@dataclass(frozen=True, eq=False)
class Contents:
    """A whole journal. Points are codes, and values are in the user's signs."""

    problem: dict[str, Any]
    root_seed: int
    codes: Array
    seeds: Array
    status: Array
    values: Array
    messages: list[str | None]
    retry: Array


def describe(schema: Schema, name: str) -> dict[str, Any]:
    """Describe a problem in JSON's types."""
    return {
        "name": name,
        "variables": [
            {
                "name": plain(v.name),
                "kind": v.kind,
                "bounds": [float(v.low), float(v.high)],
                "options": [plain(option) for option in v.options],
            }
            for v in schema.space.variables
        ],
        "objectives": [list(pair) for pair in schema.objectives.items()],
        "constraints": list(schema.constraints),
    }


def plain(value: Any) -> Any:
    """Return a value as the journal stores it: itself if JSON has its type, else its name."""
    if isinstance(value, np.generic):
        value = value.item()
    finite = type(value) is float and np.isfinite(value)
    return value if finite or type(value) in (str, int, bool, type(None)) else label(value)


def record(x: list[float], seed: int, status: int, y: list[float], message: str | None) -> tuple:
    """Return the fields of one observation, for ``INSERT``."""
    text = message and message.encode(errors="replace").decode()
    return _sealed(repr(x), seed, STATUS_NAMES[status], None if status else repr(y), text)


def _sealed(*fields: Any) -> tuple:
    text = "|".join("" if field is None else str(field) for field in fields)
    return (*fields, zlib.crc32(text.encode()))


def as_path(path: Any) -> Path:
    """Return a journal's absolute path, with links resolved."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"A journal is given as the path of a file, got {path!r}.")
    resolved = Path(path).expanduser().resolve()
    if resolved.is_dir():
        raise IsADirectoryError(f"The journal {str(path)!r} is a directory. Give a file's path.")
    if not resolved.parent.is_dir():
        raise FileNotFoundError(f"The folder of the journal {str(path)!r} does not exist.")
    return resolved


def connect(path: Path, mode: str) -> sqlite3.Connection:
    """Open a journal. ``mode`` is ``"rw"``, or ``"rwc"`` to create a missing file."""
    if path.exists():
        with path.open("rb") as file:
            start = file.read(len(_MAGIC))
        if start not in (b"", _MAGIC):
            raise ValueError(f"The journal '{path}' is damaged, or is not a mosimopt journal.")
    try:
        return sqlite3.connect(
            f"{path.as_uri()}?mode={mode}", uri=True, timeout=60, check_same_thread=False
        )
    except sqlite3.OperationalError as error:
        raise OSError(f"The journal '{path}' cannot be opened: {error}.") from None


def create(connection: sqlite3.Connection, problem: dict[str, Any], root_seed: int) -> None:
    """Lay out an empty journal, in one transaction."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table in _TABLES:
            connection.execute(table)
        fields = _sealed(json.dumps(problem), str(root_seed))
        connection.execute("INSERT INTO run VALUES (?, ?, ?)", fields)


def load(connection: sqlite3.Connection, path: Path) -> Contents | None:
    """Read and verify a journal. Return ``None`` for an empty file."""
    with _damage_named(path):
        pages, application, version = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "application_id", "user_version")
        )
    if pages == 0:
        return None
    if application != _APPLICATION_ID:
        raise ValueError(f"'{path}' is an SQLite file, but not a mosimopt journal.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The journal '{path}' has the newer format {version}, and this mosimopt reads up "
            f"to format {FORMAT_VERSION}. Upgrade mosimopt."
        )
    with _damage_named(path):
        return _verified_contents(connection)


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, ValueError) as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
            raise RuntimeError(f"The journal '{path}' is in use by another program.") from None
        raise ValueError(f"The journal '{path}' is damaged: {error}.") from None


def _verified_contents(connection: sqlite3.Connection) -> Contents:
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise ValueError(verdict)
    (header,) = connection.execute("SELECT problem, seed, crc FROM run").fetchall()
    rows = connection.execute(
        "SELECT x, seed, status, y, message, crc, retry FROM observations ORDER BY id"
    ).fetchall()
    if any(_sealed(*row[:-1]) != row for row in [header, *(row[:-1] for row in rows)]):
        raise ValueError("a record does not match its checksum")
    problem = json.loads(header[0])
    width = len(problem["objectives"]) + len(problem["constraints"])
    x, seeds, status, y, messages, _, retry = zip(*rows, strict=True) if rows else [()] * 7
    blank = json.dumps([None] * width)
    return Contents(
        problem,
        int(header[1]),
        _matrix(x, len(problem["variables"])),
        np.array(seeds, dtype=np.uint64),
        np.array([STATUS_NAMES.index(name) for name in status], dtype=np.int8),
        _matrix([text or blank for text in y], width),
        list(messages),
        np.array(retry, dtype=bool),
    )


def _matrix(texts: Any, width: int) -> Array:
    return np.array(json.loads(f"[{','.join(texts)}]"), dtype=float).reshape(len(texts), width)


def read_contents(path: str | os.PathLike[str]) -> Contents:
    """Read and verify the journal at a path, even while a run is writing to it."""
    file = as_path(path)
    if not file.exists():
        raise FileNotFoundError(f"There is no journal at '{file}'.")
    with closing(connect(file, "rw")) as connection:  # "rw" lets SQLite undo a torn commit
        contents = load(connection, file)
    if contents is None:
        raise ValueError(f"The journal '{file}' is an empty file.")
    return contents


def read_journal(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the observations in a journal, even while a run is writing to it.

    Parameters
    ----------
    path : str or path
        A file written by ``fit(problem, journal=path)``.

    Returns
    -------
    DataFrame
        One row a simulator call, in the order stored: the variables, the objectives in the
        user's own signs, the constraints, ``seed``, ``status`` (``"ok"``, ``"failed"`` or
        ``"infeasible"``) and a failure's ``message``. A choice that is not a string, a number or
        ``None`` appears as its name.
    """
    contents = read_contents(path)
    problem = contents.problem
    variables = [
        Variable(v["name"], v["kind"], v["bounds"][0], v["bounds"][1], tuple(v["options"]))
        for v in problem["variables"]
    ]
    schema = Schema(
        Space(variables, named=True), dict(problem["objectives"]), tuple(problem["constraints"])
    )
    extra = [
        ("seed", contents.seeds.astype(np.int64)),
        ("status", pd.Categorical.from_codes(contents.status, list(STATUS_NAMES))),
        ("message", pd.Series(contents.messages, dtype=object)),
    ]
    return schema.frame(contents.codes, contents.values, extra)

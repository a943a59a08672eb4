"""Finding a table's header, and the wanted columns in it."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mosimopt.core.variable import Variable
from mosimopt.tables.sheet import MAX_TITLE_ROWS, Rows
from mosimopt.tables.words import folded, is_blank, spaced, tidy

_MOST_LISTED = 30


@dataclass(frozen=True, eq=False)
class Column:
    """A wanted column. It holds a variable's values, or words, or else numbers.

    Attributes
    ----------
    aliases : tuple of str
        Other names for it, which are tried last. With ``is_strict``, they are its only names.
    size : float
        The largest number that the problem states of an output, in a bound or a limit.
    unit : str or None
        The declared one.
    is_status : bool
        Whether it is meant to hold statuses. If it has none, it may be another output.
    """

    name: Any
    is_required: bool = True
    variable: Variable | None = None
    has_words: bool = False
    aliases: tuple[str, ...] = ()
    is_strict: bool = False
    is_output: bool = False
    size: float = 0.0
    unit: str | None = None
    is_status: bool = False


def places(header: Sequence[Any], columns: Sequence[Column]) -> dict[Column, list[int]]:
    """Return where each column stands, if anywhere. A closer spelling has the first claim."""
    found: dict[Column, list[int]] = {}
    free = [i for i, cell in enumerate(header) if not is_blank(cell)]
    for spelling in (tidy, folded, spaced):
        by_name: dict[str, list[int]] = {}
        for i in free:
            by_name.setdefault(spelling(header[i]), []).append(i)
        for column in columns:
            own = () if column.is_strict else (column.name,)
            for name in column.aliases if spelling is spaced else own:
                if column not in found and (at := by_name.pop(spelling(name), None)):
                    found[column] = at
        free = [i for at in by_name.values() for i in at]
    return found


def header_row(rows: Rows, columns: Sequence[Column]) -> tuple[int, int]:
    """Return the first row that names the most of the required columns, and its merit.

    Among those, it names the most variables.
    """
    merits = [
        sum(len(columns) * c.is_required + (c.variable is not None) for c in places(row, columns))
        for row in rows[:MAX_TITLE_ROWS]
    ]
    if not any(merits):
        return next((i for i, row in enumerate(rows) if not all(map(is_blank, row))), 0), 0
    return merits.index(max(merits)), max(merits)


def lacking(header: Sequence[Any], columns: Sequence[Column]) -> str:
    """Say which required columns a header lacks, or nothing if it has all."""
    found = places(header, columns)
    absent = [column.name for column in columns if column.is_required and column not in found]
    if not absent:
        return ""
    used = {i for at in found.values() for i in at}
    free = {folded(cell): cell for i, cell in enumerate(header) if i not in used}
    hints = [
        f" If {free[close]!r} is {name!r}, in the same unit, rename it."
        for name in absent
        for close in difflib.get_close_matches(folded(name), free, n=1)
    ]
    names = [cell for cell in header if not is_blank(cell)][:_MOST_LISTED]
    return f"has no column for {absent}. Its columns are {names!s:.2000}.{''.join(hints)}"

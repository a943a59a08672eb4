"""From a file or a DataFrame to checked columns, or to one message with all that is wrong."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mosimopt.core.names import counted
from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.core.warn import warn
from mosimopt.exceptions import DataWarning
from mosimopt.tables.cells import Read, marks_shown, read_numbers, read_options
from mosimopt.tables.grid import Grid, grid_of
from mosimopt.tables.header import Column, places
from mosimopt.tables.words import folded, is_blank, is_missing, tidy

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_MOST_FAULTS, _MOST_ROWS = 100, 30
TOTAL = re.compile(r"(grand|sub)?totals?|sum(me)?|gesamt")
_STATISTIC = re.compile(
    rf"{TOTAL.pattern}|mean|average|avg|median|min|max|count|sd|st(an)?d(ard)?\.? ?(dev\w*)?|stdev"
)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that hold data. ``codes`` are the variables', and NaN where a cell is blank.

    ``rows`` has the number of each in the file, or its label in the DataFrame. ``others`` has the
    further columns that hold only numbers.
    """

    title: str
    rows: Array
    codes: Array
    columns: dict[Any, Array]
    others: dict[str, Array]

    def refuse(self, faults: Sequence[tuple[int, Any, str]]) -> None:
        """Raise one error for all faults, each a position, a column and words, if there are any."""
        refuse(self.title, self.rows, faults)

    def leave_out(self, reasons: Mapping[str, Array]) -> None:
        """Warn of the rows that are marked for each reason."""
        leave_out(self.title, self.rows, reasons)


def read_table(
    source: Source, space: Space, more: Sequence[Column], name: str, *, others: bool = False
) -> Table:
    """Read the variables' columns and some ``more``. ``name`` is the argument's, for messages."""
    variables = [Column(v.name, is_required=not v.when, variable=v) for v in space.variables]
    columns = [*variables, *more]
    grid = grid_of(source, columns, name)
    found = places(grid.header, columns)
    measured = [at[0] for column, at in found.items() if not column.has_words]
    reads, faults = read_columns(grid, found, measured)
    is_empty, is_remark = _not_data(grid, found, reads)
    codes = np.full((len(grid.rows), len(variables)), np.nan)
    for i, column in enumerate(variables):
        codes[:, i] = reads[column].values if column in reads else np.nan
    is_active = dict(zip(variables, space.active_codes(codes).T, strict=True))
    for column, read in reads.items():
        cells = grid.cells[found[column][0]]
        rows = (i for i in read.faults if column not in is_active or is_active[column][i])
        faults += [(i, column.name, f"{cells[i]!r:.60} {read.faults[i]}") for i in rows]
    if (is_remark | is_empty).all():
        is_remark[:] = False
    keep = ~is_empty & ~is_remark
    refuse(grid.title, grid.rows, [*grid.faults, *(f for f in faults if keep[f[0]])])
    leave_out(grid.title, grid.rows, {"a remark or a total": is_remark})
    given = {column.name: reads[column].values[keep] for column in more if column in reads}
    rest = _other_numbers(grid, found, keep) if others else {}
    return Table(grid.title, grid.rows[keep], space.tidied(codes[keep]), given, rest)


def read_columns(
    grid: Grid, found: Mapping[Column, list[int]], measured: Sequence[int]
) -> tuple[dict[Column, Read], list[tuple[int, Any, str]]]:
    """Read each column, and find the rows in which two columns of one name differ.

    The columns ``measured`` hold numbers, and show the table's decimal mark.
    """

    @cache
    def usual_mark(punctuation: str) -> str | None:
        shown = marks_shown(cell for j in measured for cell in grid.cells[j].tolist())
        if punctuation == "." and grid.separator in ("", ","):
            return None if shown == {","} else "."
        return shown.pop() if len(shown) == 1 else None

    def read(cells: Array, column: Column) -> Read:
        if column.has_words:
            return Read(np.array(pd.Series(cells, dtype=object).map(folded), dtype=object), {})
        is_choice = column.variable is not None and column.variable.kind == "choice"
        if cells.dtype != object and not is_choice:
            return Read(cells.astype(float), {})
        listed = cells.tolist()
        numbers = read_numbers(listed, column.variable, usual_mark)
        if column.variable is None or not is_choice:
            return numbers
        return read_options(listed, column.variable, numbers)

    reads, faults = {}, []
    for column, (first, *twins) in found.items():
        reads[column] = own = read(grid.cells[first], column)
        for twin in twins:
            other = read(grid.cells[twin], column).values
            differs = (own.values != other) & ~(pd.isna(own.values) & pd.isna(other))
            if differs.any():
                words = f"columns {first + 1} and {twin + 1} both have this name, and differ"
                faults.append((int(differs.argmax()), column.name, words))
    return reads, faults


def _not_data(
    grid: Grid, found: Mapping[Column, list[int]], reads: Mapping[Column, Read]
) -> tuple[Array, Array]:
    """Mark the rows that are empty or repeat the header, and the remarks and totals."""
    is_empty, is_remark = np.zeros((2, len(grid.rows)), dtype=bool)
    measured = [read for column, read in reads.items() if not column.has_words]
    n_values = np.sum([~np.isnan(read.values) for read in measured], axis=0)
    has_fault = np.isin(np.arange(len(is_empty)), [i for read in measured for i in read.faults])
    is_plain = (n_values >= min(len(measured), 2)) & ~has_fault
    is_summary = _summaries(grid, found, reads)
    for i in np.flatnonzero(~is_plain).tolist():
        row = [cells[i] for cells in grid.cells]
        is_header = all(folded(row[at[0]]) == folded(grid.header[at[0]]) for at in found.values())
        is_empty[i] = is_header or all(map(is_blank if n_values[i] else is_missing, row))
        is_new_header = 2 * len(places(row, list(found))) > len(found)
        is_text = not (n_values[i] or is_new_header) and (len(measured) > 1 or not has_fault[i])
        is_remark[i] = not is_empty[i] and is_text
    # A DataFrame may be a program's, whose rows have any names.
    return is_empty, is_remark | (is_summary & (grid.is_file | has_fault))


def _summaries(
    grid: Grid, found: Mapping[Column, list[int]], reads: Mapping[Column, Read]
) -> Array:
    """Mark the rows that begin with a word such as Total, where that is no value.

    A design may well be called min or mean, so those count only in a table with outputs.
    """
    words = _STATISTIC if any(column.variable is None for column in found) else TOTAL
    values = {at[0]: reads[column].values for column, at in found.items()}
    is_summary, is_open = np.zeros(len(grid.rows), dtype=bool), np.ones(len(grid.rows), dtype=bool)
    for j, cells in enumerate(grid.cells):
        rows = np.flatnonzero(is_open)
        if cells.dtype != object:
            is_open &= pd.isna(cells)
            continue
        is_open[rows] = [is_blank(cell) for cell in cells[rows]]
        rows = rows[pd.isna(values[j][rows])] if j in values else rows
        is_summary[rows] |= np.array(
            [words.fullmatch(folded(c).rstrip(":.")) for c in cells[rows]], bool
        )
    return is_summary


def _other_numbers(grid: Grid, found: Mapping[Column, list[int]], keep: Array) -> dict[str, Array]:
    used, rest = {i for at in found.values() for i in at}, {}
    for i, head in enumerate(grid.header):
        if i not in used and not is_blank(head) and not str(head).startswith("Unnamed: "):
            (read,) = read_columns(grid, {Column(head): [i]}, sorted(used))[0].values()
            if not keep[list(read.faults)].any() and np.isfinite(read.values[keep]).any():
                rest[head if isinstance(head, str) and not grid.separator else tidy(head)] = (
                    read.values[keep]
                )
    return rest


def refuse(title: str, rows: Array, faults: Sequence[tuple[int, Any, str]]) -> None:
    """Raise one error for all faults, if there are any. ``rows`` has the name of each position."""
    if not faults:
        return
    lines = [
        f"- row {rows[i]}{'' if column is None else f', column {column!r}'}: {words}"
        for i, column, words in sorted(faults, key=lambda fault: fault[0])[:_MOST_FAULTS]
    ]
    if len(faults) > _MOST_FAULTS:
        columns = list(dict.fromkeys(column for _, column, _ in faults if column is not None))
        lines.append(f"- and {len(faults) - _MOST_FAULTS:,} more. The columns are {columns}.")
    raise ValueError("\n".join([f"{title} has {counted(len(faults), 'problem')}:", *lines]))


def leave_out(title: str, rows: Array, reasons: Mapping[str, Array]) -> None:
    """Warn of the rows that are marked for each reason."""
    parts = []
    for reason, marked in reasons.items():
        if n := int(marked.sum()):
            named = ", ".join(map(str, rows[marked][:_MOST_ROWS]))
            more = f" and {n - _MOST_ROWS:,} more" if n > _MOST_ROWS else ""
            parts.append(f"{'row' if n == 1 else 'rows'} {named}{more} ({reason})")
    if parts:
        n = int(np.any(list(reasons.values()), axis=0).sum())
        warn(
            f"{n} of the {len(rows)} rows of {title} are left out: {'; '.join(parts)}.",
            DataWarning,
        )

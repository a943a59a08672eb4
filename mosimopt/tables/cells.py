"""A column's cells as numbers, or as the numbers of options."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mosimopt.core.names import label
from mosimopt.core.numbers import NotReal, real_number
from mosimopt.core.types import Array
from mosimopt.core.variable import Variable
from mosimopt.tables.header import Column
from mosimopt.tables.precision import SLIGHT, slack
from mosimopt.tables.words import folded, is_blank, is_missing, tidy, truth

_MARKS = (".", ",")
_CURRENCY = r"(?:[$€£¥₹]|USD|EUR|GBP|CHF)"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?{_CURRENCY}? ?(?P<sign>[-+(]?)(?P<digits>[\d.,]+(?:[ ']\d{{3}}[\d.,]*)*)"
    rf"(?P<power>[eE][-+]?\d+)? ?(?P<percent>%?) ?{_CURRENCY}?(?P<after>[-)]?)",
    re.ASCII,
)
#: Digits with each decimal mark. Groups are thousands, or the lakhs of India.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{re.escape(mark)}\d*)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
#: A power or a footnote, which tidying would turn into one more digit.
_RAISED = re.compile("[¹²³⁰⁴-⁹₀-₉]")
#: A problem whose numbers are this many times a column's shares may count in per cent.
_FAR_ABOVE = 10
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


class Formatted(float):
    """A number in a workbook, with the decimals that its format shows. Its text has them all."""

    is_percent: bool
    decimals: int

    @classmethod
    def of(cls, value: float, is_percent: bool, decimals: int) -> Self:
        cell = cls(value)
        cell.is_percent, cell.decimals = is_percent, decimals
        return cell

    def __repr__(self) -> str:
        return np.format_float_positional(self, min_digits=self.decimals)


class Read(NamedTuple):
    """A column's numbers, NaN where it has none, and what is wrong with any row."""

    values: Array
    faults: dict[int, str]


def readings(cell: Any) -> dict[str, float]:
    """Return the number in a cell under each decimal mark that makes it one."""
    if isinstance(cell, float):
        return dict.fromkeys(_MARKS, float(cell))
    if not isinstance(cell, str):
        try:
            return {} if cell is None else dict.fromkeys(_MARKS, real_number(cell))
        except NotReal:
            return {}
    if _RAISED.search(cell):
        return {}
    if not (match := _NUMBER.fullmatch(text := tidy(cell))):
        value = float(text) if _INFINITY.fullmatch(text) else truth(cell)
        return {} if value is None else dict.fromkeys(_MARKS, float(value))
    signs = match["before"] + match["sign"] + match["after"]
    if signs not in ("", "+", "-", "()") or not re.search(r"\d", match["digits"]):
        return {}
    power = int((match["power"] or "e0")[1:9]) - 2 * bool(match["percent"])
    return {
        mark: (1 if signs in ("", "+") else -1)
        * float(re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".") + f"e{power}")
        for mark, digits in _DIGITS.items()
        if digits.fullmatch(match["digits"])
    }


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    return {mark for both in map(readings, texts) if len(both) == 1 for mark in both}


def read_numbers(
    cells: Sequence[Any], column: Column, usual_mark: Callable[[str], str | None]
) -> Read:
    """Read numbers. A cell such as ``1,234`` follows its column, the variable, or the table.

    ``usual_mark`` gives the table's decimal mark for a cell with that punctuation, if it is clear.
    """
    both, variable = [readings(cell) for cell in cells], column.variable
    shown = {mark for each in both if len(each) == 1 for mark in each}
    doubtful = [i for i, each in enumerate(both) if len(each) == 2 and each["."] != each[","]]
    doubtful = [i for i in doubtful if isinstance(cells[i], str)]
    if doubtful and len(shown) != 1 and variable is not None and variable.kind != "choice":
        fits = {
            m for m in _MARKS if variable.allows(np.array([both[i][m] for i in doubtful])).all()
        }
        shown = fits if len(fits) == 1 else shown
    values = np.array([next(iter(each.values()), math.nan) for each in both], dtype=float)
    faults = {
        i: "is not a number" for i, each in enumerate(both) if not (each or is_missing(cells[i]))
    }
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        words = (
            i
            for i, cell in enumerate(cells)
            if isinstance(cell, str) and cell[-1:] not in "0123456789"
        )
        faults |= {
            i: "is a yes or a no among numbers" for i in words if truth(cells[i]) is not None
        }
    for i in doubtful:
        mark = None if shown else usual_mark("." if "." in cells[i] else ",")
        if mark := next(iter(shown)) if len(shown) == 1 else mark:
            values[i] = both[i][mark]
        else:
            small, large = sorted(both[i].values(), key=abs)
            faults[i] = f"may be {small:.12g} or {large:.12g}: write it with more or fewer decimals"
    return _with_percentages(cells, Read(values, faults), column)


def _with_percentages(cells: Sequence[Any], read: Read, column: Column) -> Read:
    """Take 97% as 0.97, as a spreadsheet does, unless the problem counts in per cent."""
    (values, faults), variable = read, column.variable
    is_percent = np.array([*map(is_percent_cell, cells)], dtype=bool) & ~np.isnan(values)
    if not is_percent.any():
        return read
    shares, whole = values[is_percent], (100 * values[is_percent]).round(12)
    size, is_whole, may_be_whole = column.size, column.unit == "%", True
    if variable is not None:
        size = 0 if variable.options else max(abs(variable.low), abs(variable.high))
        may_be_whole = _fits(variable, whole)
        is_whole |= may_be_whole and not _fits(variable, shares)
    if is_whole:
        values[is_percent] = whole
        bare = np.flatnonzero(~is_percent & (np.abs(values) < 1) & (values != 0))
        if variable is None and np.abs(whole).min() > 1:
            faults |= dict.fromkeys(bare.tolist(), "lacks the % that other rows have")
    elif may_be_whole and size > max(1, _FAR_ABOVE * np.abs(shares).max()) and shares.any():
        for i, share, percent in zip(
            np.flatnonzero(is_percent).tolist(), shares, whole, strict=True
        ):
            faults[i] = (
                f"is shown in per cent, so it may be {share:.12g} or {percent:.12g} where the "
                f"problem has numbers up to {size:g}. Write it without %"
                + ", or declare the output with unit='%'"
                * (variable is None)
            )
    elif variable is None:
        bare = np.flatnonzero(~is_percent & (np.abs(values) > max(1, np.abs(shares).max())))
        faults |= dict.fromkeys(bare.tolist(), "lacks the % that other rows have")
    return Read(values, faults)


def is_percent_cell(cell: Any) -> bool:
    """Whether a cell shows a per cent sign."""
    return "%" in cell if isinstance(cell, str) else isinstance(cell, Formatted) and cell.is_percent


def _fits(variable: Variable, values: Array) -> bool:
    """Whether most of some values are ones that a variable can take."""
    if variable.options:
        is_allowed = np.isclose(values[:, None], _meanings(variable)).any(axis=1)
    else:
        is_allowed = variable.allows(values)
    return bool(is_allowed.mean() > 0.5)


def _meanings(variable: Variable) -> Array:
    """Return the number that each option is in a spreadsheet, or NaN. A duration is in days."""
    return np.array(
        [
            x / dt.timedelta(days=1)
            if isinstance(x, dt.timedelta)
            else readings(x).get(".", np.nan)
            for x in variable.options
        ]
    )


def _timed(cell: Any) -> Any:
    """Return a date, a time or a duration in the one form that all its types have in common."""
    if isinstance(cell, dt.time):
        return pd.Timedelta(cell.replace(tzinfo=None).isoformat())
    if isinstance(cell, dt.timedelta | np.timedelta64):
        return pd.Timedelta(cell)
    return pd.Timestamp(cell) if isinstance(cell, dt.date | np.datetime64) else cell


def read_options(cells: Sequence[Any], variable: Variable, numbers: Read) -> Read:
    """Read the options of a choice. ``numbers`` is the same column read as numbers."""
    options, known, meanings = variable.options, {}, _meanings(variable)
    spellings = [
        [{*map(spell, (x, label(x), getattr(x, "name", x), _timed(x)))} for x in options]
        for spell in (tidy, folded)
    ]
    span = np.ptp(finite) if len(finite := meanings[np.isfinite(meanings)]) else 0.0
    # A number that is no option is one that was rounded only if it is very near.
    room = slack(cells, numbers.values, span).clip(max=SLIGHT * span or SLIGHT)

    def matches(cell: Any, number: float, room: float) -> list[int]:
        with suppress(ValueError):
            return [int(variable.code(cell))]
        if is_blank(cell):
            return [i for i, option in enumerate(options) if is_blank(option)]
        for spell, names in zip((tidy, folded), spellings, strict=True):
            if found := [i for i, name in enumerate(names) if spell(_timed(cell)) in name]:
                return found
        is_near = np.isclose(meanings, number, rtol=1e-9, atol=0)
        return np.flatnonzero(
            is_near if is_near.any() else np.abs(meanings - number) <= room
        ).tolist()

    codes, faults = np.full(len(cells), np.nan), {}
    for i, cell in enumerate(cells):
        number = math.nan if i in numbers.faults else numbers.values[i]
        key = cell if isinstance(cell, str) else (id(cell),)
        if key not in known:
            known[key] = matches(cell, number, room[i])
        if len(found := known[key]) == 1:
            codes[i] = found[0]
        elif found:
            faults[i] = f"may be any of the options {[options[j] for j in found]}"
        elif not is_missing(cell):
            faults[i] = f"is no option. The options are {list(options)!s:.200}"
    return Read(codes, faults)

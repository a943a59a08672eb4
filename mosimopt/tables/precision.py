"""How far the number that a cell shows may be from the number that was meant."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mosimopt.core.types import Array
from mosimopt.tables.words import tidy

#: A change by this proportion of a variable's range passes without a word.
SLIGHT = 0.01
#: Rounding never explains more than this proportion of it.
_MOST = 0.1
#: A spreadsheet keeps 15 digits.
_RELATIVE = 1e-14
#: These write a zero after a whole number, which nobody typed.
_FLOATS = (float, np.float64, np.float32)


def half_units(cells: Sequence[Any] | Array, values: Array) -> Array:
    """Return half a unit in the last place of each cell, which was read as one of ``values``."""
    halves = np.zeros(len(values))
    for i in np.flatnonzero(np.isfinite(values)).tolist():
        cell, size = cells[i], abs(values[i])
        text = str(cell).removesuffix(".0") if type(cell) in _FLOATS else tidy(cell)
        digits = re.sub(r"\D", "", re.split(r"(?<=[\d.,])[eE]", text)[0])
        first = int(f"{size:.14e}".partition("e")[2])
        place = first + 1 - len(digits.lstrip("0") if size else digits)
        halves[i] = 0.5 * 10.0**place if digits else 0.0
    return halves + _RELATIVE * np.nan_to_num(np.abs(values), posinf=0)


def slack(cells: Sequence[Any] | Array, values: Array, span: float) -> Array:
    """Return how much rounding may have changed each value of a variable with this range.

    A cell such as 0.3 may just have lost its zeros, so it counts as coarse only if its whole column
    is.
    """
    halves = half_units(cells, values)
    finest = np.min(halves[halves > 0], initial=np.inf)
    return np.minimum(halves, np.clip(finest, SLIGHT * span, _MOST * span) if span else halves)

"""The one rule for what counts as a number in the outputs of a simulator or a formula."""

import math
import sys
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.types import Array

#: Larger values count as this in estimates, because their squares and sums would overflow.
LARGEST = 1e150


class NotReal(TypeError):
    """A value is not a real number. The message names its type."""


def real_array(value: Any) -> Array:
    """Return numbers of any shape as floats. What is masked or missing becomes NaN.

    NumPy alone would also turn durations, dates, texts and quantities with units into numbers.
    """
    if isinstance(value, list | tuple):
        return np.array([item if type(item) is float else real_array(item) for item in value])
    if value is None or value is pd.NA or value is pd.NaT:
        return np.array(math.nan)
    has_unit = hasattr(value, "to") and (hasattr(value, "unit") or hasattr(value, "units"))
    if has_unit or isinstance(value, bytearray):
        raise NotReal(type(value).__name__)
    array = np.asanyarray(value)
    if array.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            floats = array.astype(float)
        return np.asarray(np.ma.filled(floats, math.nan))
    if array.dtype.kind != "O":
        raise NotReal(type(value).__name__ if np.isscalar(value) else f"array of {array.dtype}")
    if array.ndim or array.item() is not value:
        return real_array(array.tolist())
    try:
        return np.array(float(value))
    except OverflowError:
        raise NotReal(f"{type(value).__name__} beyond the range of a float") from None
    except (TypeError, ValueError):
        raise NotReal(type(value).__name__) from None


def real_number(value: Any) -> float:
    """Return one number as a float, by the rule of :func:`real_array`."""
    if type(value) in (float, np.float64) or (
        type(value) is int and abs(value) < sys.float_info.max
    ):
        return float(value)
    try:
        return real_array(value).item()
    except ValueError:  # there are several, or none
        raise NotReal(type(value).__name__) from None


def capped(values: Array) -> Array:
    """Return values as estimates take them: those that are finite, within ``LARGEST`` of 0."""
    return np.where(np.isinf(values), values, np.clip(values, -LARGEST, LARGEST))

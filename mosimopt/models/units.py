"""Standard units for an output."""

import numpy as np

from mosimopt.core.types import Array

_QUANTUM = 2.0**-30
#: An output's unit follows from the densest such share of its values, so not from its tails.
_DENSE_SHARE = 0.35


def quantise(values: Array) -> Array:
    """Round far below any meaningful precision, but above the rounding error of a change of units.

    A search is chaotic, so without this it would take another path in other units.
    """
    return np.round(values / _QUANTUM) * _QUANTUM


def origin_and_unit(values: Array) -> tuple[float, float]:
    """Return where the values lie densest, and about four deviations there, or 0 if none."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return distinct[0], 0.0
    step = max(1, int(_DENSE_SHARE * len(distinct)))
    lengths = distinct[step:] - distinct[:-step]
    first = quantise(lengths / lengths.min()).argmin()
    # An irrational factor keeps whole-number outputs off the rounding boundaries.
    return distinct[first], 2 * np.pi * lengths[first]

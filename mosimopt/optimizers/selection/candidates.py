"""What a selection chooses among, and which differences it may ignore."""

import math
from typing import Any

import numpy as np

from mosimopt.core.parameters import Rule, number
from mosimopt.core.space import DesignSpace, Space
from mosimopt.core.types import Array

MAX_DESIGNS = 5_000
_MARGIN = number(0, ends="[)")
INDIFFERENCE = _MARGIN | Rule(
    "a list of such numbers, one an objective",
    lambda v: (
        (isinstance(v, list | tuple) or (isinstance(v, np.ndarray) and v.ndim == 1))
        and all(map(_MARGIN.accepts, v))
    ),
)


def list_designs(space: Space, name: str) -> Array:
    """Return every distinct point of a finite space, the last variable changing fastest."""
    for v in space.axes:
        if v.kind == "real":
            raise ValueError(
                f"{name} needs a finite set of designs, but {v.name!r} is continuous. List the "
                "candidates in DesignSet(problem, X), or search with AdaptiveParetoSearch."
            )
    shape = [int(levels) for levels in space.width]
    if math.prod(shape) > MAX_DESIGNS:
        raise ValueError(
            f"{name} takes at most {MAX_DESIGNS:,} designs, but the problem has "
            f"{math.prod(shape):,}. List fewer in DesignSet(problem, X), or search with "
            "AdaptiveParetoSearch."
        )
    return space.lower + np.indices(shape).reshape(len(shape), -1).T


def design_rows(space: Space, n_distinct: int) -> Array:
    """Return the row of :func:`list_designs` for each of the user's design numbers."""
    return space.level_of if isinstance(space, DesignSpace) else np.arange(n_distinct)


def margins(indifference: Any, n_obj: int, name: str) -> Array:
    """Return an indifference zone as one number an objective."""
    if np.ndim(indifference) and len(indifference) != n_obj:
        raise ValueError(
            f"{name}'s indifference needs one number, or one for each of the {n_obj} objectives, "
            f"got {indifference!r}."
        )
    return np.full(n_obj, indifference, dtype=float)

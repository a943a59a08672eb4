"""What a selection chooses among, when it is correct, and how probable that is."""

import math
from typing import Any

import numpy as np

from mosimopt.core.dominance import dominates, student_draws
from mosimopt.core.parameters import Rule, number
from mosimopt.core.space import DesignSpace, Space
from mosimopt.core.types import Array
from mosimopt.optimizers.selection.orthants import Student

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


def is_correct(truths: Array, chosen: Array, margin: Array) -> Array:
    """Tell for each possible truth, of shape (designs, values), whether a selection is correct.

    Every chosen design must be feasible, and not be dominated by a feasible one that is set back
    by ``margin``. Every other feasible design must be dominated by a chosen one that is put
    forward by ``margin``. Without a margin, that is to choose exactly the Pareto set.
    """
    F = truths[:, :, : len(margin)]
    feasible = np.asarray((truths[:, :, len(margin) :] <= 0).all(axis=2))
    best, worst = F.min(axis=0), F.max(axis=0)
    correct = feasible[:, chosen].all(axis=1)
    uncovered = feasible & ~chosen
    # Only pairs whose ranges over all truths overlap need to be compared truth by truth.
    uncovered[:, dominates(worst[chosen, None] - margin, best).any(axis=0)] = False
    for i in np.flatnonzero(chosen):
        if not correct.any():
            break
        rivals = np.flatnonzero(dominates(best + margin, worst[i]))
        beaten = dominates(F[:, rivals] + margin, F[:, i, None]) & feasible[:, rivals]
        correct &= ~beaten.any(axis=1)
        behind = np.flatnonzero(uncovered.any(axis=0) & dominates(best[i] - margin, worst))
        uncovered[:, behind] &= ~dominates(F[:, i, None] - margin, F[:, behind])
    return np.asarray(correct & ~uncovered.any(axis=1))


def probability_correct(
    truth: Student,
    chosen: Array,
    margin: Array,
    rng: np.random.Generator,
    n_draws: int,
    at_least: float = 0.0,
) -> float:
    """Estimate the probability that a selection is correct, from draws of the true values.

    Returns 0 as soon as the estimate can no longer come to ``at_least``.
    """
    wrong = 0
    for draws in student_draws(truth.centre, truth.scale, truth.dof, rng, n_draws):
        wrong += int(np.count_nonzero(~is_correct(draws, chosen, margin)))
        if (n_draws - wrong) / n_draws < at_least:
            return 0.0
    return (n_draws - wrong) / n_draws

"""Boxes around the near-optimal part of the design space."""

import numpy as np

from mosimopt.core.regions import Regions
from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.evolution import vary
from mosimopt.optimizers.adaptive.state import State
from mosimopt.optimizers.adaptive.tuning import Outline


def near_optimal(state: State, solutions: Array) -> Array:
    """Return the solutions, and points around them that may be almost as good."""
    tuning, rng = state.tuning, np.random.default_rng(0)  # the search's own must not advance
    good = np.vstack([solutions, state.criterion.leaders(state.cautious, caution=0.0).U])
    parents = good[np.arange(tuning.outline.n_trials) % len(good)]
    U = vary(state.cube, parents, good, tuning.outline.least_jump, tuning.evolution, rng)
    trials = state.surrogate(U)
    is_near = state.criterion.behind(trials, state.widened_front) <= tuning.outline.tolerance
    return np.vstack([good, trials.U[is_near]])


def outline(space: Space, X: Array, iteration: int, tuning: Outline) -> Regions:
    """Tile the space with boxes, and retain those that hold the points.

    A box is trimmed to its points and then halved across its longest side, a few times over.
    Until the end, the upper bound of a discrete side is one past its last value.
    """
    padding = np.where(space.is_discrete, 0.0, tuning.padding * space.width)
    boxes: list[tuple[Array, Array, int]] = []

    def divide(lower: Array, upper: Array, X: Array, depth: int) -> None:
        low = np.maximum(X.min(axis=0) - padding, lower)
        high = np.minimum(X.max(axis=0) + padding + space.is_discrete, upper)
        for j in range(space.n_var):
            side = np.arange(space.n_var) == j
            if low[j] > lower[j]:
                boxes.append((lower, np.where(side, low, upper), iteration))
            if high[j] < upper[j]:
                boxes.append((np.where(side, high, lower), upper, iteration))
            lower, upper = np.where(side, low, lower), np.where(side, high, upper)
        # Halve where that lets the most be trimmed next.
        middle = 0.5 * (X.min(axis=0) + X.max(axis=0))
        middle = np.where(space.is_discrete, np.floor(middle) + 1, middle)
        below = middle > X
        splittable = np.flatnonzero(below.any(axis=0) & ~below.all(axis=0))
        if depth == tuning.depth or len(X) < tuning.least_to_halve or not len(splittable):
            boxes.append((lower, upper, 0))
            return
        j = min(splittable.tolist(), key=lambda i: volume(X[below[:, i]]) + volume(X[~below[:, i]]))
        side = np.arange(space.n_var) == j
        divide(lower, np.where(side, middle, upper), X[below[:, j]], depth + 1)
        divide(np.where(side, middle, lower), upper, X[~below[:, j]], depth + 1)

    def volume(X: Array) -> float:
        return float(np.prod((np.ptp(X, axis=0) + 2 * padding + space.is_discrete) / space.width))

    divide(space.lower, space.upper + space.is_discrete, X, 0)
    lower, upper, pruned_at = map(np.array, zip(*boxes, strict=True))
    return Regions(space, lower, upper - space.is_discrete, pruned_at)

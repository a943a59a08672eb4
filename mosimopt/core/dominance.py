"""Pareto dominance, for minimised objectives."""

import moocore
import numpy as np

from mosimopt.core.types import Array


def nondominated(F: Array) -> Array:
    """Mark the rows that no other row dominates. Equal rows do not dominate each other."""
    if len(F) < 2:
        return np.ones(len(F), dtype=bool)
    if F.shape[1] == 1:
        return F[:, 0] == F[:, 0].min()
    return np.asarray(moocore.is_nondominated(F, keep_weakly=True))


def violation(G: Array) -> Array:
    """Sum each row's constraint values above zero."""
    return np.maximum(G, 0.0).sum(axis=1)


def is_feasible(values: Array, n_obj: int) -> Array:
    """Mark the rows, of objectives and then constraints, that have values and violate nothing."""
    return ~np.isnan(values[:, 0]) & (values[:, n_obj:] <= 0).all(axis=1)


def best_rows(values: Array, n_obj: int) -> Array:
    """Return the numbers of the non-dominated feasible rows, or else of the least infeasible.

    ``values`` holds objectives, then constraints. Rows with NaN are never returned.
    """
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(rows) and values.shape[1] > n_obj:
        excess = violation(values[rows, n_obj:])
        rows = rows[excess == excess.min()]
    return rows[nondominated(values[rows, :n_obj])]


def probability_nondominated(
    mean: Array, se: Array, dof: Array, n_obj: int, rng: np.random.Generator, n_draws: int = 2000
) -> Array:
    """Estimate each row's probability of being feasible and non-dominated.

    True values are drawn as independent Student variables around ``mean``.
    """
    wins = np.zeros(len(mean))
    for _ in range(n_draws):
        draw = mean + se * rng.standard_t(dof[:, None], size=mean.shape)
        rows = np.flatnonzero(is_feasible(draw, n_obj))
        wins[rows[nondominated(draw[rows, :n_obj])]] += 1
    return wins / n_draws

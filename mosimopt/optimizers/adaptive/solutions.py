"""Choosing the solutions to return."""

import numpy as np
from numpy.random import Generator

from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.front import cover, shortfall, spread
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.settings import S

_GROWTH = (100,) * 10 + (200,) * 5 + (400,) * 2


def current_solutions(land: Landscape, n: int) -> Population:
    """Return up to ``n`` solutions from the populations as they stand."""
    pool = land.archive if land.data.failures.any() else land.front | land.archive
    pool = _credible(land, pool)
    return pool[spread(land.goal.objectives(pool, S.kfinal), n)]


def polished_solutions(
    land: Landscape, n: int, rng: Generator, *, quick: bool = False
) -> Population:
    """Evolve a dense front on the models, and return up to ``n`` points that cover it well."""
    goal, observed = land.goal, land.observed[:3000]
    pool = land.front | land.archive
    for size in _GROWTH[:: 2 if quick else 1]:
        pool = breed(land.surrogate, goal, goal.best(pool, max(size, n), S.kfinal), rng)
    if not quick:
        pool = breed(land.surrogate, goal, goal.best(pool, max(800, n), S.kfinal), rng)
    pool = _credible(land, goal.best(pool | observed, max(1500, 2 * n), S.kfinal))
    return pool[cover(goal.objectives(pool, S.kfinal, slope=0.0), n)]


def _credible(land: Landscape, pool: Population) -> Population:
    """Return the front of a pool, without points whose small lead comes at a great price.

    Such a point is best by a hair in one objective and far worse in another. Its lead is more
    likely an error of the model than a real trade-off.
    """
    goal, m = land.goal, land.n_obj
    if not land.parts.scrutiny:
        return goal.leaders(pool, S.kfinal, slope=0.0)
    pool = goal.leaders(pool, S.kfinal, S.cone)
    F, error = goal.objectives(pool, slope=0.0), (pool.se / goal.scale)[:, :m]
    total = F.sum(axis=1)
    matches = shortfall(F, F + S.hair * error) <= 0
    far_better = total[:, None] < total - np.maximum(S.price * error.sum(axis=1), 0.2)
    return pool[~(matches & far_better).any(axis=0)]

"""Choosing the solutions to return."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.front import SLOPE, cover, credible, spread
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import CAUTION, Population

_GROWTH = (100,) * 10 + (200,) * 5 + (400,) * 2


def current_solutions(land: Landscape, n: int) -> Population:
    """Return up to ``n`` solutions from the populations as they stand."""
    pool = land.archive if land.data.has_hazards else land.front | land.archive
    pool = _credible(land, pool)
    pool = pool[spread(land.goal.objectives(pool, CAUTION), n)]
    se = np.hypot(pool.se, land.surrogate.common_error(pool))
    return replace(pool, se=se * land.surrogate.tail_allowance)


def polished_solutions(
    land: Landscape, n: int, rng: Generator, *, quick: bool = False
) -> Population:
    """Evolve a dense front on the models, and return up to ``n`` points that cover it well."""
    goal = land.goal
    pool = land.front | land.archive
    for size in _GROWTH[:: 2 if quick else 1]:
        pool = breed(land.surrogate, goal, goal.best(pool, max(size, n), CAUTION), rng)
    if not quick:
        pool = breed(land.surrogate, goal, goal.best(pool, max(800, n), CAUTION), rng)
    return best_cover(land, pool, n)


def best_cover(land: Landscape, pool: Population, n: int) -> Population:
    """Return up to ``n`` points, from the pool or observed, that cover the front of both well."""
    goal = land.goal
    pool = _credible(land, goal.best(land.observed[:3000] | pool, max(1500, 2 * n), CAUTION))
    return pool[cover(goal.objectives(pool, CAUTION, slope=0.0), n)]


def _credible(land: Landscape, pool: Population) -> Population:
    """Return the front of a pool, without the stragglers at its ends."""
    goal = land.goal
    if not land.parts.scrutiny:
        return goal.leaders(pool, CAUTION, slope=0.0)
    pool = goal.leaders(pool, CAUTION, 0.3 * SLOPE if land.cube.is_discrete.all() else 1.2 * SLOPE)
    return pool[credible(goal.objectives(pool, slope=0.0), (pool.se / goal.scale)[:, : land.n_obj])]

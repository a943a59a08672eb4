"""Choosing the solutions to return."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.models.estimates import Estimates
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.geometry import cover, credible, spread
from mosimopt.optimizers.adaptive.state import State


def current_solutions(state: State, n: int) -> Estimates:
    """Return up to ``n`` solutions from the populations as they stand."""
    criterion, surrogate = state.criterion, state.surrogate
    pool = state.archive if state.data.has_failures else state.cautious | state.archive
    pool = _credible_front(state, pool)
    pool = pool[spread(criterion.widened(pool, criterion.tuning.caution), n)]
    se = np.hypot(pool.se, surrogate.common_error(pool))
    return replace(pool, se=se * surrogate.noise.tail_allowance)


def polished_solutions(
    state: State, n: int, rng: Generator, *, provisional: bool = False
) -> Estimates:
    """Evolve a dense front on the models, and return up to ``n`` points that cover it well."""
    criterion, tuning = state.criterion, state.tuning.reporting
    pool = state.cautious | state.archive
    sizes = tuning.polishing[::2] if provisional else (*tuning.polishing, tuning.last_polishing)
    for size in sizes:
        parents = criterion.best(pool, max(size, n))
        pool = breed(state.cube, state.surrogate, criterion, parents, state.tuning.evolution, rng)
    return best_cover(state, pool, n)


def best_cover(state: State, pool: Estimates, n: int) -> Estimates:
    """Return up to ``n`` points, from the pool or observed, that cover the front of both well."""
    criterion, tuning = state.criterion, state.tuning
    pool = state.ranked[: tuning.evolution.max_observed] | pool
    pool = _credible_front(state, criterion.best(pool, max(tuning.reporting.n_dense, 2 * n)))
    return pool[cover(criterion.scaled(pool, criterion.tuning.caution), n)]


def _credible_front(state: State, pool: Estimates) -> Estimates:
    """Return the front of a pool, without the stragglers at its ends."""
    criterion, tuning = state.criterion, state.tuning.reporting
    ratio = tuning.lattice_slope_ratio if state.cube.is_discrete.all() else tuning.slope_ratio
    pool = criterion.leaders(pool, slope_ratio=ratio)
    se = (pool.se / criterion.scale)[:, : state.n_obj]
    return pool[credible(criterion.scaled(pool), se, criterion.tuning)]

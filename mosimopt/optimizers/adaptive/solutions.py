"""Choosing the solutions to return."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.dominance import best_rows
from mosimopt.core.types import Array
from mosimopt.models.estimates import Estimates
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.geometry import cover, credible, spread
from mosimopt.optimizers.adaptive.state import State


def current_solutions(state: State, n: int) -> Estimates:
    """Return up to ``n`` solutions from the populations as they stand."""
    criterion, surrogate = state.criterion, state.surrogate
    pool = state.archive if surrogate.may_fail else state.cautious | state.archive
    pool, tips = _credible_front(state, pool, n)
    rows = spread(criterion.widened(pool, criterion.tuning.caution), n)
    return unconfirmed(state, pool[np.r_[tips, rows[~np.isin(rows, tips)]][:n]])


def unconfirmed(state: State, points: Estimates) -> Estimates:
    """Return the points with the errors to report if no fresh replications correct them."""
    se = np.hypot(points.se, state.surrogate.common_error(points))
    return replace(points, se=se * state.surrogate.noise.tail_allowance)


def exact_solutions(state: State, n: int) -> Estimates:
    """Return up to ``n`` points of the Pareto set of a space that is known in full."""
    points, criterion, m = state.surrogate.observed, state.criterion, state.n_obj
    own = state.surrogate.noise.raw.moments.mean
    points = replace(points, mean=own, se=np.zeros_like(own))[
        (state.data.n > 0) & ~state.data.is_infeasible
    ]
    points = points[best_rows(np.hstack([points.mean[:, :m], criterion.gaps(points)]), m)]
    tips = np.unique(criterion.ends(points, 0.0))
    return points[cover(criterion.scaled(points), n, tips if n >= len(tips) else ())]


def polished_solutions(
    state: State, n: int, rng: Generator, *, provisional: bool = False
) -> Estimates:
    """Evolve a dense front on the models, and return up to ``n`` points that cover it well.

    If the validation has refuted the models, or tested none of their points, the best observed
    points are returned instead.
    """
    criterion, tuning = state.criterion, state.tuning.reporting
    if state.is_refuted and not provisional:  # the confirmation may yet favour the runners-up
        best = _credible(state, state.archive)
        return best if len(best) <= n else best_cover(state, best, n)
    needs_no_test = provisional or state.cube.is_discrete.all() or state.data.is_exact.all()
    if np.isnan(state.record.flattery) and not needs_no_test:
        return best_cover(state, state.archive, n)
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
    pool, tips = _credible_front(
        state, criterion.best(pool, max(tuning.reporting.n_dense, 2 * n)), n
    )
    return pool[cover(criterion.scaled(pool, criterion.tuning.caution), n, tips)]


def _credible_front(state: State, pool: Estimates, n: int) -> tuple[Estimates, Array]:
    """Return a pool's front without stragglers, and the rows of its ends if ``n`` has room."""
    criterion, tuning = state.criterion, state.tuning.reporting
    ratio = tuning.lattice_slope_ratio if state.cube.is_discrete.all() else tuning.slope_ratio
    pool = _credible(state, criterion.leaders(pool, slope_ratio=0.0))
    tips = pool[np.unique(criterion.ends(pool, criterion.tuning.caution))]
    front = criterion.leaders(pool, slope_ratio=ratio)
    if n < len(tips):
        return front, np.arange(0)
    return tips | front, np.arange(len(tips))


def _credible(state: State, pool: Estimates) -> Estimates:
    se = (pool.se / state.criterion.scale)[:, : state.n_obj]
    return pool[credible(state.criterion.scaled(pool), se, state.criterion.tuning)]

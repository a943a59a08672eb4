"""Proposals that look for what the models have missed. ``proposals`` gives each its share."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from mosimopt.core.types import TINY, Array
from mosimopt.models.estimates import Estimates
from mosimopt.optimizers.adaptive.evolution import log_uniform
from mosimopt.optimizers.adaptive.geometry import gap
from mosimopt.optimizers.adaptive.state import State


def replicate_surprises(state: State, budget: int) -> tuple[Array, Array]:
    """Return points that beat both the models and the front, and the calls that double theirs."""
    tuning, surrogate = state.tuning.exploration, state.surrogate
    surprise = surrogate.surprise[:, : state.n_obj]
    # Skewed noise has a short side, on which a few standard errors are already unheard of.
    rare = np.quantile(surprise[state.ranking], tuning.surprise_quantile, axis=0)
    surprise = (surprise / np.clip(rare, tuning.least_surprise, tuning.surprise)).max(axis=1)
    rows = state.ranking[surprise[state.ranking] > 1]
    own = _sample_means(state, rows)
    at_best = replace(own, mean=np.minimum(own.mean, surrogate.observed.mean[rows]))
    rows = rows[state.criterion.behind(at_best, state.widened_front) < 0]
    rows = rows[np.argsort(-surprise[rows], kind="stable")]
    counts = np.minimum(state.data.n[rows], max(1, budget // tuning.surprise_one_in))
    affordable = counts.cumsum() <= budget
    return state.data.U[rows[affordable]], counts[affordable]


def replicate_events(state: State, n: int) -> Array:
    """Return the best points at which an output did something rare, to see if that was chance.

    It left what was presumed to be its usual value, or it was far worse than the models expected
    of a point near the front. Shocks that were never seen to be noise would pass for bad places.
    """
    data, surrogate = state.data, state.surrogate
    mean, is_event = surrogate.noise.raw.moments.mean, np.zeros(len(data.U), dtype=bool)
    for k, support in enumerate(surrogate.supports):
        if support.is_presumed:
            usual = max(support.low, support.high, key=lambda end: (data.values[:, k] == end).sum())
            is_event |= mean[:, k] != usual
    tuning = state.tuning.exploration
    excess, deviation = mean - surrogate.models.fits.mean, np.sqrt(surrogate.noise.raw.variance)
    deviation[deviation == 0] = np.inf
    shocks = np.flatnonzero((data.n == 1) & ((excess > tuning.shock * deviation).any(axis=1)))
    expected = replace(surrogate.observed[shocks], mean=surrogate.models.fits.mean[shocks])
    shocks = shocks[state.criterion.behind(expected, state.widened_front) < tuning.shock_nearness]
    is_event[shocks[: 1 + n // tuning.surprise_one_in]] = True
    return data.U[state.ranking[is_event[state.ranking]][:n]]


def scatter(state: State, n: int, rng: Generator) -> Array:
    """Return points all over the space."""
    return state.cube.scatter(n, rng)


def search_basins(state: State, n: int, rng: Generator) -> Array:
    """Return points around those that are far from any better one, as in another basin.

    That distance is the one of nearest-better clustering (Preuss 2010).
    """
    cube, tuning, n_front = state.cube, state.tuning.exploration, len(state.cautious)
    own = _sample_means(state, rng.permutation(state.ranking)[: tuning.max_basin_points])
    U = own.U[np.argsort(state.criterion.behind(own, state.widened_front), kind="stable")]
    E = state.embedding(np.vstack([state.cautious.U, U]))
    is_better = np.tri(len(U), len(E), n_front - 1, dtype=bool)
    squares = cdist(E[n_front:], E, "sqeuclidean")
    isolation = np.sqrt(squares.min(axis=1, where=is_better, initial=np.inf))
    merit = isolation * (1 - tuning.basin_rank_penalty * np.linspace(0, 1, len(U)) ** 2)
    chance = merit**tuning.basin_sharpness + TINY
    picks = rng.choice(len(U), n, p=chance / chance.sum())
    step = isolation[picks, None] * log_uniform(tuning.basin_step, n, rng) / np.sqrt(cube.n_var)
    moves = step * ~cube.is_choice * rng.standard_normal((n, cube.n_var))
    return cube.snap(U[picks] + moves, U[picks], rng)


def extend_ends(state: State, n: int, rng: Generator) -> Array:
    """Return far moves from the ends of the front that may beat them in their own objective."""
    tuning, n_moves = state.tuning.exploration, state.tuning.exploration.n_end_moves
    objective = np.repeat(rng.integers(state.n_obj, size=n), n_moves)
    ends = state.cautious.U[state.criterion.widened(state.cautious).argmin(axis=0)][objective]
    moved = state.cube.one_variable_each(ends, rng)
    shifted = (ends + rng.uniform(*tuning.end_shift, ends.shape)) % 1
    moves = state.surrogate(state.cube.snap(np.where(moved, shifted, ends), ends, rng))
    at_best = state.criterion.bound(moves, -tuning.end_optimism)[np.arange(len(moves)), objective]
    return moves.U[np.arange(n) * n_moves + at_best.reshape(n, n_moves).argmin(axis=1)]


def bridge(state: State, n: int, rng: Generator) -> Array:
    """Return points on lines through two leaders: in the front's widest gaps, or past its ends.

    Each is the one of a few that would lie furthest ahead of the front if the outputs were linear.
    """
    criterion, tuning = state.criterion, state.tuning.exploration
    leaders = criterion.leaders(state.cautious)
    F, size = criterion.scaled(leaders), n * tuning.n_lines
    first, second = rng.integers(len(leaders), size=(2, size))
    is_outward = np.repeat(rng.random(n) < tuning.outward_share, tuning.n_lines)[:, None]
    t = np.where(is_outward, -tuning.line_reach, 1) * rng.random((size, 1))
    lead = -gap(F[first] + t * (F[second] - F[first]), F)
    best = np.arange(n) * tuning.n_lines + lead.reshape(n, -1).argmax(axis=1)
    start, end = leaders.U[first[best]], leaders.U[second[best]]
    return state.cube.snap(start + t[best] * (end - start) * ~state.cube.is_choice, start, rng)


def mutate(state: State, n: int, rng: Generator) -> Array:
    """Return children of the archive that owe nothing to the models.

    Most have one variable changed. The others are crossovers of two good points.
    """
    cube, criterion, tuning = state.cube, state.criterion, state.tuning.exploration
    leaders = criterion.leaders(state.archive)
    by_total = leaders.U[np.argsort(criterion.widened(leaders).sum(axis=1), kind="stable")]
    parents = by_total[(len(leaders) * rng.random(n) ** 2).astype(int)]  # mostly the first
    moved = cube.one_variable_each(parents, rng)
    is_long = rng.random((n, 1)) < tuning.long_mutation_share
    size = np.where(is_long, tuning.long_mutation, log_uniform(tuning.short_mutation, n, rng))
    step = size * rng.standard_normal(parents.shape)
    step += 0.5 * np.sign(step) * cube.cell  # far enough to leave the parent's cell
    mutated = np.where(cube.is_choice, rng.random(parents.shape), parents + step)
    mates = state.data.U[rng.choice(state.ranking[: tuning.n_crossover_mates], n)]
    crossed = np.where(rng.random(parents.shape) < tuning.crossover_rate, mates, parents)
    is_crossed = rng.random((n, 1)) < np.interp(state.roughness, (0, 1), tuning.crossover_shares)
    return cube.snap(np.where(is_crossed, crossed, np.where(moved, mutated, parents)), parents, rng)


def _sample_means(state: State, rows: Array) -> Estimates:
    surrogate = state.surrogate
    return replace(surrogate.observed[rows], mean=surrogate.noise.residual.moments.mean[rows])

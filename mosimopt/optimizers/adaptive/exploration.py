"""Calls that look for what the models have missed."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.evolution import log_uniform
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import CAUTION, Population

_N_MOVES = 10
_SURPRISE = 2.3


def _own_means(land: Landscape, rows: Array) -> Population:
    return replace(land.surrogate.seen[rows], mean=land.surrogate.moments.mean[rows])


def follow_up(land: Landscape, budget: int) -> tuple[Array, Array]:
    """Double the replications of points that beat both the models and the front."""
    surprise = land.surrogate.surprise[:, : land.n_obj].max(axis=1)
    rows = land.ranking[surprise[land.ranking] > _SURPRISE]
    own = _own_means(land, rows)
    hopeful = replace(own, mean=np.minimum(own.mean, land.surrogate.seen.mean[rows]))
    rows = rows[land.goal.behind(hopeful, land.reference) < 0]
    rows = rows[np.argsort(-surprise[rows], kind="stable")]
    counts = np.minimum(land.data.n[rows], max(1, budget // 3))
    affordable = counts.cumsum() <= budget
    return land.data.U[rows[affordable]], counts[affordable]


def explore(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points all over the space."""
    return land.cube.scatter(n, rng)


def mutate(land: Landscape, n: int, rng: Generator) -> Array:
    """Return children of the archive that owe nothing to the models.

    Most have one variable changed. The others are crosses of two good points, which join what
    separate mutations have found.
    """
    leaders, d = land.goal.leaders(land.archive, CAUTION), land.cube.n_var
    by_total = leaders.U[np.argsort(land.goal.objectives(leaders).sum(axis=1), kind="stable")]
    parents = by_total[(len(leaders) * rng.random(n) ** 2).astype(int)]
    chosen = rng.integers(d, size=(n, 1)) == np.arange(d)
    size = np.where(rng.random((n, 1)) < 0.7, 0.2, log_uniform(0.003, 0.2, n, rng))
    step = size * rng.standard_normal((n, d))
    step += 0.5 * np.sign(step) * land.cube.cell
    moved = np.where(land.cube.is_choice, rng.random((n, d)), parents + step)
    mates = land.data.U[rng.choice(land.ranking[:100], n)]
    crossed = np.where(rng.random((n, d)) < 0.4, mates, parents)
    return land.cube.snap(
        np.where(rng.random((n, 1)) < 0.2, crossed, np.where(chosen, moved, parents))
    )


def _redraw(land: Landscape, U: Array, rng: Generator) -> Array:
    """Move one variable of each point far away."""
    chosen = rng.integers(U.shape[1], size=(len(U), 1)) == np.arange(U.shape[1])
    return land.cube.snap(np.where(chosen, (U + rng.uniform(0.2, 0.9, U.shape)) % 1, U))


def stretch(land: Landscape, n: int, rng: Generator) -> Array:
    """Return far moves from the ends of the front that may beat them in their own objective."""
    objective = np.repeat(rng.integers(land.n_obj, size=n), _N_MOVES)
    ends = land.front.U[land.goal.objectives(land.front).argmin(axis=0)]
    moves = land.surrogate(_redraw(land, ends[objective], rng))
    hope = land.goal.bound(moves, -2.0)[np.arange(len(moves)), objective].reshape(n, _N_MOVES)
    return moves.U[np.arange(n) * _N_MOVES + hope.argmin(axis=1)]


def scout(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points around those that are far from any better one, as in another basin."""
    cube, n_front = land.cube, len(land.front)
    own = _own_means(land, rng.permutation(land.ranking)[:1000])
    U = own.U[np.argsort(land.goal.behind(own, land.reference), kind="stable")]
    E = cube.embed(np.vstack([land.front.U, U]))
    is_better = np.tri(len(U), len(E), n_front - 1, dtype=bool)
    isolation = np.sqrt(
        cdist(E[n_front:], E, "sqeuclidean").min(axis=1, where=is_better, initial=np.inf)
    )
    merit = (isolation * (1 - 0.7 * np.linspace(0, 1, len(U)) ** 2)) ** 8 + 1e-30
    picks = rng.choice(len(U), n, p=merit / merit.sum())
    step = isolation[picks, None] * log_uniform(0.1, 0.5, n, rng) / np.sqrt(cube.n_var)
    return cube.snap(U[picks] + step * ~cube.is_choice * rng.standard_normal((n, cube.n_var)))

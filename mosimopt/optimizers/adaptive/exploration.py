"""Exploration: random moves from good designs, for what the models cannot see."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import TINY, Array
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.evolution import vary
from mosimopt.optimizers.adaptive.state import State


def explore(state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` points: long moves from the models' front, and short ones from the observed.

    The observed front is that of the designs' own means. It holds lucky designs, but also any that
    lie in a valley too narrow for the models. Points that are likely to fail are passed over.
    """
    surrogate, criterion, cube = state.surrogate, state.criterion, state.outputs.cube
    size = n * (1 + 2 * surrogate.may_fail)
    if not size:
        return state.cautious.U[:0]
    lucky = criterion.leaders(surrogate.own_means()).U
    parents = lucky[rng.integers(len(lucky), size=size)]
    if tuning.SEEDS:
        seeds = _seeds(state)
        parents[::2] = seeds[rng.integers(len(seeds), size=len(parents[::2]))]
        parents = rng.permutation(parents)
    short = vary(cube, parents, lucky, rng)
    long = far_moves(state, size, rng)
    U = np.where(rng.random((size, 1)) < tuning.SHORT_MOVES, short, long)
    if surrogate.may_fail:
        chance = surrogate.means(surrogate(U).latent)[:, -1]
        U = U[np.argsort(rng.random(size) < chance, kind="stable")]
    return U[:n]


def _seeds(state):
    from scipy.spatial.distance import cdist
    surrogate, criterion = state.surrogate, state.criterion
    own = surrogate.own_means()
    if tuning.SEEDS == 'p':
        z = np.zeros(len(own))
        for k, model in surrogate.models.items():
            if k < criterion.n_obj:
                p = model.posterior
                z += (p.y - p.held_out) / np.sqrt(p.held_out_variance + p.noise + 1e-30)
        return own.U[np.argsort(z)[:tuning.NS]]
    order = np.argsort(criterion.behind(own, state.cautious), kind="stable")[:600]
    model = surrogate._simulated[0]
    E = model.task.embedding(own.U[order])
    front = model.task.embedding(criterion.leaders(state.cautious).U)
    D = cdist(E, E) + np.triu(np.full((len(E), len(E)), np.inf))
    far = np.minimum(D.min(axis=1), cdist(E, front).min(axis=1))
    return own.U[order[np.argsort(-far / (1 + np.arange(len(E)))**tuning.POW)[:tuning.NS]]]


def far_moves(state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` points far from the front: with variables drawn afresh, or past its ends."""
    cube, front = state.outputs.cube, state.criterion.leaders(state.cautious)
    U, F = redraw(cube, front.U, n, rng), state.criterion.objectives(front, 0)
    k = rng.integers(F.shape[1], size=n)
    ends, directions = front.U[F.argmin(axis=0)[k]], ((F.mean(axis=0) - F).T @ front.U)[k]
    directions *= ~cube.is_choice
    directions /= np.abs(directions).max(axis=1, keepdims=True) + TINY
    past = cube.snap(ends + rng.random((n, 1)) * directions, ends, rng)
    return np.where(rng.random((n, 1)) < tuning.PAST, past, U)


def redraw(cube: Cube, parents: Array, n: int, rng: Generator) -> Array:
    """Return ``n`` of the parents with some of their variables, from one to all, drawn afresh."""
    parents = parents[rng.integers(len(parents), size=n)]
    is_redrawn = cube.some_variables(parents, rng)
    return cube.snap(np.where(is_redrawn, np.where(rng.random((n,1))<tuning.CROSS, rng.permutation(parents), cube.scatter(n, rng)), parents), parents, rng)

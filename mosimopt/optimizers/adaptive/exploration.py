"""Exploration: random moves from good designs, for what the models cannot see."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import TINY, Array
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.evolution import vary
from mosimopt.optimizers.adaptive.state import State


def explore(state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` points, by short and long moves. Those likely to fail are passed over."""
    surrogate = state.surrogate
    size = n * (1 + 2 * surrogate.may_fail)
    if not size:
        return state.cautious.U[:0]
    is_short = rng.random((size, 1)) < tuning.SHORT_MOVES
    U = np.where(is_short, short_moves(state, size, rng), long_moves(state, size, rng))
    if surrogate.may_fail:
        chance = surrogate.means(surrogate(U).latent)[:, -1]
        U = U[np.argsort(rng.random(size) < chance, kind="stable")]
    return U[:n]


def short_moves(state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` variations of the observed front, and of designs that beat their predictions.

    The observed front is that of the designs' own means. Both sets hold lucky designs, but also any
    that lie in a valley too narrow for the models, or on its slope.
    """
    front = state.criterion.leaders(state.surrogate.own_means()).U
    ahead = state.surrogate.pleasant_surprises()[: tuning.N_SURPRISES]
    parents = np.where(rng.random((n, 1)) < 0.5, rng.choice(front, n), rng.choice(ahead, n))
    return vary(state.outputs.cube, parents, front, rng)


def long_moves(state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` points of the models' front with some variables, from one to all, changed.

    The new values are drawn afresh, or come from elsewhere on the front. A few points instead carry
    on past an end of the front, in the direction in which its objective falls along the front.
    """
    cube, front = state.outputs.cube, state.criterion.leaders(state.cautious)
    parents, mates = rng.choice(front.U, (2, n))
    values = np.where(rng.random((n, 1)) < tuning.CROSSOVER, mates, cube.scatter(n, rng))
    U = np.where(cube.some_variables(parents, rng), values, parents)

    F, is_past = state.criterion.objectives(front, 0), rng.random(n) < tuning.PAST_ENDS
    directions = (F.mean(axis=0) - F).T @ front.U * ~cube.is_choice
    directions /= np.abs(directions).max(axis=1, keepdims=True) + TINY
    k = rng.integers(F.shape[1], size=is_past.sum())
    parents[is_past] = front.U[F.argmin(axis=0)[k]]
    U[is_past] = parents[is_past] + rng.random((len(k), 1)) * directions[k]
    return cube.snap(U, parents, rng)

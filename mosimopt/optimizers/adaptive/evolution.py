"""Variation operators, and an evolutionary search on the models that costs no simulator calls."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.front import SLOPE
from mosimopt.optimizers.adaptive.population import Goal, Population
from mosimopt.optimizers.adaptive.surrogate import Surrogate


def log_uniform(low: float, high: float, n: int, rng: Generator) -> Array:
    """Return a column of ``n`` numbers, evenly spread over the orders of magnitude."""
    return low * (high / low) ** rng.random((n, 1))


def vary(cube: Cube, parents: Array, mates: Array, least_step: float, rng: Generator) -> Array:
    """Return a child of each parent: by a difference of mates, a jump or a crossover."""
    n, d = parents.shape
    first = mates[rng.integers(len(mates), size=n)]
    # The second mate is often the nearest of a few, so that differences follow the local shape.
    rivals = mates[rng.integers(len(mates), size=(n, 4))]
    nearest = ((rivals - first[:, None]) ** 2).sum(axis=2).argmin(axis=1)
    second = rivals[np.arange(n), np.where(rng.random(n) < 0.5, nearest, 0)]
    difference = log_uniform(0.2, 1.2, n, rng) * (first - second)

    moved = rng.random((n, d)) < log_uniform(0.5 / d, 2.0, n, rng)
    moved[np.arange(n), rng.integers(d, size=n)] = True
    size = np.hypot(log_uniform(least_step, 0.5, n, rng), 0.7 * cube.cell)
    jump = moved * size * rng.standard_normal((n, d))

    operator = rng.random((n, 1))
    children = parents + np.where(operator < 0.45, difference, jump)
    if cube.is_choice.any():
        redrawn = moved & (operator >= 0.45) & (rng.random((n, d)) < 0.5)
        options = np.where(redrawn, rng.random((n, d)), parents)
        children = np.where(cube.is_choice, options, children)
    crossed = np.where(rng.random((n, d)) < 0.5, first, parents)
    return cube.snap(np.where(operator > 0.9, crossed, children))


def descend(surrogate: Surrogate, goal: Goal, parents: Population, rng: Generator) -> Array:
    """Return a child of each parent, a step in a direction that improves every objective."""
    cube, n, m = surrogate.cube, len(parents), goal.n_obj
    U = parents.U[:, cube.ordered]
    G = surrogate.gradients(parents.U) / goal.scale[:, None]
    alone = rng.random(n) < 0.1  # these serve one objective, which stretches the front
    G[~alone, :m] += SLOPE * G[~alone, :m].sum(axis=1, keepdims=True)
    G[alone, :m] = G[alone, rng.integers(m, size=alone.sum()), None]
    push = G[:, :m].mean(axis=1)
    blocked = ((U == 0) & (push > 0)) | ((U == 1) & (push < 0))
    blocked |= cube.is_discrete[cube.ordered] & (rng.random((n, 1)) < 0.7)
    G *= ~blocked[:, None]
    G /= np.linalg.norm(G, axis=2, keepdims=True) + 1e-30
    active = np.ones(G.shape[:2], dtype=bool)
    active[:, m:] = (parents.mean + 2 * parents.se)[:, m:] > goal.limits
    direction = _shortest_mix(G, active)
    length = np.linalg.norm(direction, axis=1, keepdims=True) + 1e-30
    children = parents.U.copy()
    children[:, cube.ordered] -= log_uniform(0.01, 0.6, n, rng) * direction / length**0.3
    return cube.snap(children)


def _shortest_mix(G: Array, active: Array) -> Array:
    """Return about the shortest vector in the convex hull of each point's active gradients."""
    for _ in range(min(G.shape[1], 3)):
        A = G * active[..., None]
        gram = A @ A.transpose(0, 2, 1) + 1e-9 * np.eye(G.shape[1])
        weights = np.linalg.solve(gram, 1.0 * active[..., None])[..., 0]
        active = active & (weights > 0)
    weights *= active
    return (weights[:, None] @ G)[:, 0] / (weights.sum(axis=1, keepdims=True) + 1e-30)


def breed(surrogate: Surrogate, goal: Goal, parents: Population, rng: Generator) -> Population:
    """Return the parents and as many children, half by variation and half by descent."""
    U = vary(surrogate.cube, parents.U, parents.U, 0.003, rng)
    sloped = rng.random(len(parents)) < 0.5
    if sloped.any():
        U[sloped] = descend(surrogate, goal, parents[sloped], rng)
    return parents | surrogate(U)

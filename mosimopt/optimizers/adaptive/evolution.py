"""The maximiser: an evolutionary search on the models, which costs no simulator calls."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import TINY, Array
from mosimopt.models.linalg import JITTER
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.surrogate import Estimates


def log_uniform(low: float, high: float, n: int, rng: Generator) -> Array:
    """Return a column of ``n`` numbers, evenly spread over the orders of magnitude."""
    return low * (high / low) ** rng.random((n, 1))


def breed(criterion: Criterion, parents: Estimates, rng: Generator) -> Estimates:
    """Return a child of each parent, half by variation and half by descent."""
    surrogate, cube = criterion.surrogate, criterion.surrogate.outputs.cube
    descends = (rng.random(len(parents)) < 0.5) & bool(len(cube.ordered))
    U = parents.U.copy()
    U[~descends] = vary(cube, U[~descends], parents.U, rng)
    if descends.any():
        U[descends] = descend(criterion, parents[descends], rng)
    return surrogate(U)


def local_step(
    criterion: Criterion, points: Estimates, front: Estimates, rng: Generator
) -> Estimates:
    """Return each point or its child, whichever is less far behind the front."""
    both = points + breed(criterion, points, rng)
    of_parents, of_children = criterion.behind(both, front).reshape(2, -1)
    return both[np.arange(len(points)) + len(points) * (of_children <= of_parents)]


def vary(cube: Cube, parents: Array, mates: Array, rng: Generator) -> Array:
    """Return a child of each parent: by a difference of mates (Storn and Price 1997), or a jump.

    A jump moves from one variable to all, and gives a choice that it moves any option.
    """
    n, d = parents.shape
    first, second = mates[rng.integers(len(mates), size=(2, n))]
    is_moved = cube.some_variables(parents, rng)
    size = np.hypot(log_uniform(*tuning.STEP, n, rng), cube.cell)
    jumped = np.where(cube.is_choice, rng.random((n, d)), parents + size * rng.normal(size=(n, d)))
    shifted = parents + ~cube.is_choice * rng.random((n, 1)) ** 2 * (first - second)
    children = np.where(rng.random((n, 1)) < 0.5, shifted, np.where(is_moved, jumped, parents))
    return cube.snap(children, parents, rng)


def descend(criterion: Criterion, parents: Estimates, rng: Generator) -> Array:
    """Return a child of each parent, a step that improves some objectives and keeps to the limits.

    This is multiple-gradient descent (Desideri 2012) with gradient projection (Rosen 1960): the
    step runs along the limits that it would cross, and a Newton step then lands on them.
    """
    surrogate, cube = criterion.surrogate, criterion.surrogate.outputs.cube
    n, m, U = len(parents), criterion.n_obj, parents.U[:, cube.ordered]
    latent = surrogate.gradients(parents.U)
    aims = latent[:, :m] * (surrogate.slopes(parents)[:, :m] / criterion.scale)[..., None]
    aims += criterion.slope[:, None] * aims.sum(axis=1, keepdims=True)
    G = np.hstack([aims, latent[:, surrogate.limited] * surrogate.directions[:, None]])
    norms = np.linalg.norm(G, axis=2) + TINY
    G /= norms[..., None]
    length = log_uniform(*tuning.STEP, n, rng)
    excess = np.hstack([np.zeros((n, m)), criterion.safe_gaps(parents, tuning.CAUTION)]) / norms
    is_limit, is_active = np.arange(G.shape[1]) >= m, excess > -length
    # Most steps serve every objective. One that serves fewer moves along the front.
    merit = rng.random((n, m))
    is_active[:, :m] = merit <= np.maximum(merit.min(axis=1, keepdims=True), 3 * rng.random((n, 1)))
    is_free = ~(cube.is_discrete[cube.ordered] & (rng.random((n, 1)) < 0.5))
    for _ in range(3):  # each round releases the rows with negative multipliers, and holds bounds
        rows = G * is_free[:, None] * is_active[..., None]
        direction, multipliers = _shortest_step(rows, is_active & ~is_limit)
        is_active &= (multipliers > 0) | (excess > 0)
        is_free &= ~(((U == 0) & (direction > 0)) | ((U == 1) & (direction < 0)))
    step = length * direction / (np.linalg.norm(direction, axis=1, keepdims=True) + TINY)
    left = excess - (G @ step[..., None])[..., 0] + JITTER**0.5
    is_held = is_limit & (is_active | (left > 0))
    step += _shortest_step(G * is_free[:, None] * is_held[..., None], left * is_held)[0]
    children = parents.U.copy()
    children[:, cube.ordered] -= step
    return cube.snap(children, parents.U, rng)


def _shortest_step(G: Array, changes: Array) -> tuple[Array, Array]:
    """Return for each point the shortest ``d`` with ``G d = changes``, and its multipliers."""
    gram = G @ G.transpose(0, 2, 1) + JITTER * np.eye(G.shape[1])
    multipliers = np.linalg.solve(gram, 1.0 * changes[..., None])
    return (G * multipliers).sum(axis=1), multipliers[..., 0]

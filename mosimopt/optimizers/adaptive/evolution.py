"""Variation operators, and an evolutionary search on the models that costs no simulator calls."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import TINY, Array
from mosimopt.models.estimates import Estimates
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.tuning import Evolution, Range

#: Keeps the Gram matrix of parallel gradients from being singular.
_JITTER = 1e-9


def log_uniform(ends: Range, n: int, rng: Generator) -> Array:
    """Return a column of ``n`` numbers, evenly spread over the orders of magnitude."""
    low, high = ends
    return low * (high / low) ** rng.random((n, 1))


def breed(
    cube: Cube,
    surrogate: Surrogate,
    criterion: Criterion,
    parents: Estimates,
    tuning: Evolution,
    rng: Generator,
) -> Estimates:
    """Return the parents and as many children, half by variation and half by descent."""
    m, tips = criterion.n_obj, criterion.ends(parents, criterion.tuning.caution)
    aims = np.where(
        rng.random(len(parents)) < tuning.single_objective_share,
        rng.integers(m, size=len(parents)),
        -1,
    )
    aims = np.r_[aims, np.tile(np.arange(m), tuning.n_end_children)]
    bred = parents[np.r_[np.arange(len(parents)), np.tile(tips, tuning.n_end_children)]]
    U = vary(cube, bred.U, parents.U, tuning.least_jump, tuning, rng)
    descends = rng.random(len(bred)) < 0.5
    if descends.any():
        U[descends] = descend(
            cube, surrogate, criterion, bred[descends], aims[descends], tuning, rng
        )
    return parents | surrogate(U)


def vary(
    cube: Cube, parents: Array, mates: Array, least_jump: float, tuning: Evolution, rng: Generator
) -> Array:
    """Return a child of each parent: by a difference of mates, a Gaussian jump or a crossover."""
    n, d = parents.shape
    first = mates[rng.integers(len(mates), size=n)]
    rivals = mates[rng.integers(len(mates), size=(n, tuning.n_rivals))]
    nearest = ((rivals - first[:, None]) ** 2).sum(axis=2).argmin(axis=1)
    second = rivals[np.arange(n), np.where(rng.random(n) < 0.5, nearest, 0)]
    difference = log_uniform(tuning.difference_scale, n, rng) * (first - second)

    moved = rng.random((n, d)) < log_uniform(
        (tuning.least_moved / d, tuning.max_move_chance), n, rng
    )
    moved[np.arange(n), rng.integers(d, size=n)] = True
    size = np.hypot(
        log_uniform((least_jump, tuning.max_jump), n, rng), tuning.cell_jump * cube.cell
    )
    jump = moved * size * rng.standard_normal((n, d))

    operator = rng.random((n, 1))
    is_differential = operator < tuning.differential_share
    children = parents + np.where(is_differential, difference, jump)
    if cube.is_choice.any():
        redrawn = moved & ~is_differential & (rng.random((n, d)) < 0.5)
        options = np.where(redrawn, rng.random((n, d)), parents)
        children = np.where(cube.is_choice, options, children)
    crossed = np.where(rng.random((n, d)) < 0.5, first, parents)
    return cube.snap(
        np.where(operator > tuning.differential_or_jump_share, crossed, children), parents, rng
    )


def descend(
    cube: Cube,
    surrogate: Surrogate,
    criterion: Criterion,
    parents: Estimates,
    aims: Array,
    tuning: Evolution,
    rng: Generator,
) -> Array:
    """Return a child of each parent, a step in a direction that improves every objective.

    This is multiple-gradient descent (Desideri 2012), with the active constraints as objectives.
    Where ``aims`` is not negative, it is the one objective to improve.
    """
    n, m = len(parents), criterion.n_obj
    U = parents.U[:, cube.ordered]
    stretch = criterion.links.slope(parents.mean) / criterion.scales(parents)
    gradients = surrogate.regression.gradients(parents.U) * stretch[..., None]
    of_limits = gradients[:, criterion.limited] * criterion.directions[:, None]
    gradients = np.concatenate([gradients[:, :m], of_limits], axis=1)
    alone = aims >= 0
    gradients[~alone, :m] += criterion.tuning.slope * gradients[~alone, :m].sum(1, keepdims=True)
    gradients[alone, :m] = gradients[alone, aims[alone], None]
    uphill = gradients[:, :m].mean(axis=1)
    held = ((U == 0) & (uphill > 0)) | ((U == 1) & (uphill < 0))
    held |= cube.is_discrete[cube.ordered] & (rng.random((n, 1)) < tuning.hold_discrete)
    gradients *= ~held[:, None]
    gradients /= np.linalg.norm(gradients, axis=2, keepdims=True) + TINY
    active = np.asarray(gradients.any(axis=2))  # a formula may not depend on what can move
    errors = criterion.latent_error(parents)[:, criterion.limited]
    active[:, m:] &= criterion.gaps(parents, tuning.active_errors * errors) > 0
    direction = _shortest_mix(gradients, active)
    length = np.linalg.norm(direction, axis=1, keepdims=True) + TINY
    step = log_uniform(tuning.descent_step, n, rng) * direction / length**tuning.descent_damping
    children = parents.U.copy()
    children[:, cube.ordered] -= step
    return cube.snap(children, parents.U, rng)


def _shortest_mix(gradients: Array, active: Array) -> Array:
    """Return about the shortest vector in the convex hull of each point's active gradients."""
    n_outputs = gradients.shape[1]
    for _ in range(min(n_outputs, 3)):  # each round drops the gradients with negative weights
        used = gradients * active[..., None]
        gram = used @ used.transpose(0, 2, 1) + _JITTER * np.eye(n_outputs)
        weights = np.linalg.solve(gram, 1.0 * active[..., None])[..., 0]
        active = active & (weights > 0)
    weights *= active
    return (weights[:, None] @ gradients)[:, 0] / (weights.sum(axis=1, keepdims=True) + TINY)

"""Batches that owe nothing to a model: the first design, and the census of a small space."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.failure import certain_failures
from mosimopt.models.observations import Observations
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.proposals import Batch
from mosimopt.optimizers.adaptive.tuning import Stages


def first_design(
    cube: Cube, data: Observations, starts: Array, least_size: int, tuning: Stages, rng: Generator
) -> Batch:
    """Return the starts, points around them, and scattered ones. Some are doubled to show noise.

    Earlier observations make it smaller. If most calls have given no values, it grows outwards from
    the points that did.
    """
    n_pairs, working = tuning.n_initial_pairs, data.U[(data.n > 0) & ~data.is_infeasible]
    n = max(tuning.n_initial + cube.n_var - len(working), n_pairs, least_size - n_pairs)
    near = cube.around(starts if len(starts) else working, n, rng)
    if len(working) and data.failures.sum() > data.n.sum():
        parents = np.resize(rng.permutation(working), (n, cube.n_var))
        steps = tuning.outward_step * rng.random((n, 1)) * rng.standard_normal(parents.shape)
        near, n = cube.snap(parents + steps * ~cube.is_choice, parents, rng), n_pairs
    U = np.vstack([near, cube.scatter(n, rng)])
    if not data.dof.any():
        U = np.vstack([working[:n_pairs], U])
    counts = np.r_[np.ones(len(starts), dtype=int), 1 + (np.arange(len(U)) < n_pairs)]
    return Batch(np.vstack([starts, U]), counts, probes=U[:0], mutants=U[:0])


def census(cube: Cube, data: Observations, tuning: Stages) -> Batch | None:
    """Return the calls that a small space lacks before it is known in full, if it has no noise.

    An output that never varied may hide a rare event, so then the space is never known.
    """
    if cube.designs is None or not (data.unit > 0)[~data.is_exact].all():
        return None
    if data.pool(data.values).squares.any():
        return None
    rows = data.find(cube.designs)
    lacking = tuning.census_replications - data.n_at(rows)
    wanted = (lacking > 0) & ~((rows >= 0) & (certain_failures(data)[rows] > 0))
    U = cube.designs[wanted]
    return Batch(U, lacking[wanted], probes=U[:0], mutants=U[:0])

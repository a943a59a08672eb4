"""The next calls, from any state of knowledge."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.observations import Index
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.acquisition import Acquisition
from mosimopt.optimizers.adaptive.evolution import breed, vary
from mosimopt.optimizers.adaptive.exploration import explore, long_moves
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.state import State


def propose(
    outputs: Outputs, state: State | None, n: int, pending: Array, rng: Generator, *, are_new: bool
) -> Array:
    """Return ``n`` calls, one a row.

    With ``are_new``, each is at a design of its own that is neither tried nor pending. They are
    then fewer if the space has no more.
    """
    cube, U = outputs.cube, pending[:0]
    if n <= 0:
        return U
    if state is None or not state.surrogate.has_signal:
        U = _first_design(outputs, n, rng)
    else:
        U = _acquired(state, n, pending, rng, are_new=are_new)
        U = np.vstack([U, explore(state, n - len(U), rng)])
    if not are_new:
        return U
    taken = np.vstack([outputs.data.U, pending])
    if len(U := untaken(cube.kept(U), taken)) < n:
        spare = [cube.scatter(n + tuning.POPULATION, rng)]
        if state is not None:
            spare.insert(0, explore(state, 2 * n, rng))
        if cube.designs is not None:
            spare.append(rng.permutation(cube.designs))
        U = untaken(cube.kept(np.vstack([U, *spare])), taken)
    return U[:n]


def untaken(U: Array, taken: Array) -> Array:
    """Return the points that are not among others, each once and in their order."""
    index = Index()
    n_taken = index.add(taken).max(initial=-1) + 1
    number, first = np.unique(index.add(U), return_index=True)
    return U[np.sort(first[number >= n_taken])]


def _first_design(outputs: Outputs, n: int, rng: Generator) -> Array:
    """Return scattered points, after some around the starts or the designs that have worked."""
    cube, data = outputs.cube, outputs.data
    working = data.U[(data.n > 0) & ~data.is_infeasible]
    if len(working) and data.failures.sum() > data.n.sum():
        parents = np.resize(rng.permutation(working), (n, cube.n_var))
        return vary(cube, parents, cube.scatter(n, rng), rng)
    near = cube.around(cube.starts, n, rng)
    return np.vstack([near, cube.scatter(n - len(near), rng)])


def _acquired(state: State, n: int, pending: Array, rng: Generator, *, are_new: bool) -> Array:
    """Return the acquisition function's share of ``n`` calls. In a large batch, picks repeat."""
    criterion, cube, data = state.criterion, state.outputs.cube, state.outputs.data
    maturity = min(data.n_calls / tuning.MATURE_CALLS, 1)
    n -= int(tuning.EXPLORATION * maturity * n + rng.random())
    n_picks = n if are_new else min(n, tuning.MAX_PICKS)
    parents = state.cautious | state.optimistic | state.local
    parents |= state.observed[: tuning.POPULATION // 2]
    children = (parents | breed(criterion, parents, rng)).U[len(state.cautious) :]
    jumps = long_moves(state, 2 * tuning.POPULATION, rng)
    candidates = cube.kept(np.vstack([children, jumps]))
    each, latest = max(n, 1) / max(n_picks, 1), pending[-2 * tuning.POPULATION :]
    acquisition = Acquisition(criterion, state.cautious, np.vstack([candidates, latest]), each, rng)
    U = acquisition.U
    for row in Index(U).find(latest):
        acquisition.expect(row)
    is_open = Index(U).find(U) == np.arange(len(U))  # of equal points, only one
    if are_new:
        is_open &= (data.find(U) < 0) & (Index(pending).find(U) < 0)
    picks = acquisition.pick(n_picks, is_open, may_repeat=not are_new)
    return picks[(np.arange(int(len(picks) * each)) / each).astype(int)]

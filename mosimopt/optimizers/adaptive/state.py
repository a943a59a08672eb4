"""What the search believes after a batch, and how the next batch updates that."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.observations import Observations
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.evolution import breed, local_step
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.surrogate import Estimates, Surrogate


@dataclass(frozen=True, eq=False)
class State:
    """The models, and the populations that are judged by them.

    Attributes
    ----------
    observed : Estimates
        The fitted designs, from the front backwards.
    cautious, optimistic : Estimates
        The best points anywhere, judged with caution and with optimism. Each is a front followed by
        runners-up.
    local : Estimates
        Where the local searches from random points have got to. They find separate optima.
    distance : ndarray
        How far each observed design is behind the front.
    surprises : ndarray
        The fitted designs with one call, those that the other designs predict worst first.
    basis : tuple
        The units of the data, and the calls that were set aside.
    n_seen, tuned_at : int
        The rows of calls that the models know, and the calls at their last tuning.
    """

    criterion: Criterion
    observed: Estimates
    cautious: Estimates
    optimistic: Estimates
    local: Estimates
    distance: Array
    surprises: Array
    basis: tuple[list[float], list[int]]
    n_seen: int
    tuned_at: int

    @property
    def surrogate(self) -> Surrogate:
        return self.criterion.surrogate

    @property
    def outputs(self) -> Outputs:
        return self.surrogate.outputs


def learn(outputs: Outputs, old: State | None, rng: Generator, *, retune: bool) -> State | None:
    """Return the state that all calls lead to, or ``None`` while they are too few for a model."""
    data, is_penalty = outputs.data, outputs.penalties()
    is_failed = ~data.has_values | is_penalty
    is_used = ~is_failed
    if corrupt := outputs.corrupt_call():
        is_used[corrupt[0]] = False
    rows = np.flatnonzero(data.designs_of(is_used))
    if any(data.designs_of(is_used & data.having(k)).sum() < 3 for k in range(len(data.unit))):
        return None
    aside = np.flatnonzero(data.has_values & ~is_used)
    if old is not None and old.basis != (data.unit.tolist(), aside[aside < old.n_seen].tolist()):
        old = None
    distance = np.zeros(len(data.U))
    if old is not None:
        new = data.U[len(old.distance) :]
        distance = np.r_[old.distance, old.criterion.distance(old.surrogate(new), old.cautious)]
        retune |= data.n_calls >= tuning.RETUNE_GROWTH * old.tuned_at
    rows = data.most_important(rows, distance)
    surrogate = Surrogate(
        outputs,
        rows,
        distance[rows],
        is_used,
        is_failed,
        old.surrogate if old else None,
        retune=retune,
    )
    observed = surrogate(data.U[rows])
    if old is None:
        criterion, parents = Criterion.first(surrogate, observed), data.U[:0]
    else:
        common = np.zeros(len(surrogate.links))
        criterion = replace(old.criterion, surrogate=surrogate, common_error=common)
        parents = np.vstack([old.cautious.U, old.optimistic.U])
    starts = outputs.cube.scatter(tuning.POPULATION // 2, rng)
    if old is not None:
        starts = np.where(rng.random((len(starts), 1)) < tuning.RESTART, starts, old.local.U)
    near = observed[np.argsort(criterion.behind(observed, observed), kind="stable")]
    U = outputs.cube.hold(np.vstack([near.U[: 3 * tuning.POPULATION], parents]))
    pool = surrogate(U) | (local := surrogate(starts))
    near = near[: max(len(near) // 3, 3)]
    criterion = criterion.adapted(pool, near)
    for generation in range(tuning.N_GENERATIONS + 1):
        cautious = criterion.best(pool, tuning.POPULATION, tuning.CAUTION)
        optimistic = criterion.best(pool, tuning.POPULATION // 2, -tuning.OPTIMISM)
        if generation < tuning.N_GENERATIONS:
            pool, local = cautious | optimistic, local_step(criterion, local, cautious, rng)
            pool = pool | breed(criterion, pool, rng) | local
    criterion = criterion.adapted(cautious, near)
    # A design is far only if the others say so too, so that a loss never discounts itself.
    own = criterion.distance(observed, cautious)
    distance[rows] = np.minimum(own, criterion.distance(surrogate.held_out(observed), cautious))
    return State(
        criterion,
        observed[np.argsort(own, kind="stable")],
        cautious,
        optimistic,
        local,
        distance,
        np.vstack([_unchecked(data, is_penalty), surrogate.surprises()]),
        basis=(data.unit.tolist(), aside.tolist()),
        n_seen=len(data.calls),
        tuned_at=data.n_calls if retune or old is None else old.tuned_at,
    )


def _unchecked(data: Observations, is_penalty: Array) -> Array:
    """Return designs with a penalty, until a few repeats have shown that it is no rare loss."""
    rows = np.unique(data.calls["design"][is_penalty])
    return data.U[rows[data.n[rows] == 1][: max(3 - np.count_nonzero(data.n[rows] > 1), 0)]]

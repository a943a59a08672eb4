"""What the search knows after a batch, and how the next batch updates it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.embedding import Embedding
from mosimopt.models.estimates import Estimates
from mosimopt.models.observations import Observations
from mosimopt.models.surrogate import Focus, Surrogate, first_fit, refit, sample_means
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same through a run."""

    cube: Cube
    embedding: Embedding
    outputs: Outputs
    n_obj: int
    tuning: Tuning

    @property
    def data(self) -> Observations:
        """The observations, which grow with every batch."""
        return self.outputs.data


@dataclass(frozen=True, eq=False)
class State(Setting):
    """The models, and three populations that are judged by them.

    Attributes
    ----------
    ranking : ndarray
        The rows of the observed points that have values, from the front backwards.
    archive : Estimates
        The best observed points. They carry the search where the models are poor.
    cautious, optimistic : Estimates
        The best points anywhere, judged with caution and with optimism. Like the archive, each is
        a front followed by runners-up. ``Criterion.leaders`` gives the front alone.
    widened_front : ndarray
        The cautious front's objectives, from which ``Criterion.behind`` measures.
    miss_rate : float
        The recent share of mutants whose outcome the models failed to predict.
    tuned_at : tuple of int
        The number of calls at each tuning of the hyperparameters.
    """

    surrogate: Surrogate
    criterion: Criterion
    ranking: Array
    archive: Estimates
    cautious: Estimates
    optimistic: Estimates
    widened_front: Array
    miss_rate: float
    tuned_at: tuple[int, ...]

    @property
    def ranked(self) -> Estimates:
        """The points of ``ranking`` with their estimates."""
        return self.surrogate.observed[self.ranking]


def first_state(setting: Setting, rng: Generator) -> State:
    """Fit the first models, and evolve fronts on them."""
    data, m = setting.data, setting.n_obj
    observed = sample_means(data)
    criterion = Criterion.first(
        setting.tuning.comparison, m, setting.outputs, observed[_usable(data)]
    )
    focus = _focus(setting, criterion, observed, best=None)
    surrogate = first_fit(
        data, Coordinates.blank(setting.embedding, m - 1), focus, rng, setting.outputs
    )
    return _evolve(setting, surrogate, criterion, focus.rows, None, rng, 0.0, (data.n_calls,))


def update(state: State, probes: Array, mutants: Array, rng: Generator, *, retune: bool) -> State:
    """Return the state after a batch whose values are in ``state.data``.

    The old models are tested on ``probes`` and ``mutants`` before they are fitted to them.
    """
    surrogate = state.surrogate.absorb(test_points=probes)
    miss_rate = _miss_rate(state, surrogate, mutants)
    focus = _focus(state, state.criterion, surrogate.observed, state.cautious)
    retune = retune or _is_due_for_tuning(state)
    surrogate = refit(surrogate, focus, rng, retune=retune)
    tuned_at = (*state.tuned_at, state.data.n_calls) if retune else state.tuned_at
    parents = np.vstack([state.cautious.U, state.optimistic.U])
    return _evolve(state, surrogate, state.criterion, focus.rows, parents, rng, miss_rate, tuned_at)


def distances(
    points: Estimates, behind: Array, archive: Estimates, criterion: Criterion, tuning: Tuning
) -> Array:
    """Return the two distances with which the models' discrepancy grows, by point and output.

    One is how far the point is ``behind`` the front, and the other how far the output is beyond its
    worst value on the front. So the models may be wrong about points that are out of the question.
    """
    top = criterion.leaders(archive)
    beyond = np.maximum(points.mean - (top.mean + top.se).max(axis=0), 0)
    behind = np.maximum(behind, 0)[:, None] * criterion.scale
    return np.stack([behind, beyond], axis=2) * tuning.fitting.distance_weight


def _usable(data: Observations) -> Array:
    return np.flatnonzero((data.n > 0) & ~data.is_penalised)


def _is_due_for_tuning(state: State) -> bool:
    tuning = state.tuning.fitting
    has_grown = state.data.n_calls >= tuning.retune_growth * state.tuned_at[-1]
    return has_grown or len(state.tuned_at) < tuning.n_early_tunings


def _miss_rate(state: State, surrogate: Surrogate, mutants: Array) -> float:
    """Update the miss rate from what the models predicted for the mutants."""
    tuning, criterion, noise = state.tuning.fitting, state.criterion, surrogate.noise.residual
    rows = state.data.find(mutants)
    rows = rows[(rows >= 0) & (state.data.n[rows] > 0)]
    predicted = replace(surrogate.observed[rows], mean=surrogate.models.fits.mean[rows])
    error = np.abs(noise.moments.mean[rows] - predicted.mean)
    error -= tuning.miss_errors * np.sqrt(noise.variance_of_means[rows])
    behind = criterion.behind(predicted, state.widened_front)
    tolerance = np.maximum(tuning.miss_share * behind, tuning.miss_tolerance)
    n_missed = ((error / criterion.scale).max(axis=1) > tolerance).sum()
    return (tuning.miss_memory * state.miss_rate + n_missed) / (tuning.miss_memory + len(rows))


def _focus(
    setting: Setting, criterion: Criterion, observed: Estimates, best: Estimates | None
) -> Focus:
    """Rank the observed points by their distance behind the best of them, for the next fit."""
    tuning, rows = setting.tuning, _usable(setting.data)
    archive = criterion.best(observed[rows], tuning.evolution.n_archive)
    behind = criterion.behind(observed[rows], criterion.widened_front(archive))
    order = np.argsort(np.maximum(behind, 0), kind="stable")
    ranked = observed[rows[order]]
    near = ranked[: max(tuning.fitting.least_for_relevance, len(ranked) // 3)]
    E, F = setting.embedding(near.U), criterion.widened(near)
    return Focus(
        rows=rows[order],
        distances=distances(ranked, behind[order], archive, criterion, tuning),
        valley=criterion.leaders(archive if best is None else best).U,
        relevance=np.abs((E - E.mean(axis=0)).T @ (F - F.mean(axis=0))).sum(axis=1),
    )


def _evolve(
    setting: Setting,
    surrogate: Surrogate,
    criterion: Criterion,
    ranking: Array,
    parents: Array | None,
    rng: Generator,
    miss_rate: float,
    tuned_at: tuple[int, ...],
) -> State:
    """Evolve the populations on new models, from the archive and any earlier ``parents``."""
    cube, tuning, ranked = setting.cube, setting.tuning.evolution, surrogate.observed[ranking]
    pool = archive = criterion.best(ranked[: tuning.max_observed], tuning.n_archive)
    if parents is not None:
        pool |= surrogate(np.vstack([parents, cube.scatter(tuning.n_immigrants, rng)]))
    criterion = criterion.adapted(pool, ranked, surrogate, setting.outputs)
    for generation in range(tuning.n_generations + 1):
        cautious = criterion.best(pool, tuning.n_cautious)
        optimistic = criterion.best(pool, tuning.n_optimistic, optimistic=True)
        if generation < tuning.n_generations:
            pool = breed(cube, surrogate, criterion, cautious | optimistic, tuning, rng)
    criterion = criterion.adapted(cautious | archive, ranked, surrogate, setting.outputs)
    return State(
        cube,
        setting.embedding,
        setting.outputs,
        setting.n_obj,
        setting.tuning,
        surrogate=surrogate,
        criterion=criterion,
        ranking=ranking,
        archive=archive,
        cautious=cautious,
        optimistic=optimistic,
        widened_front=criterion.widened_front(cautious),
        miss_rate=miss_rate,
        tuned_at=tuned_at,
    )

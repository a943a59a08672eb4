"""What the search knows after a batch, and how the next batch updates it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.embedding import Embedding
from mosimopt.models.estimates import Estimates
from mosimopt.models.focus import Focus, Region
from mosimopt.models.observations import Observations
from mosimopt.models.surrogate import Surrogate, first_fit, refit, sample_means
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.record import Record, Trials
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
    record : Record
        What probes and mutants have lately achieved.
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
    record: Record
    tuned_at: tuple[int, ...]

    @property
    def ranked(self) -> Estimates:
        """The points of ``ranking`` with their estimates."""
        return self.surrogate.observed[self.ranking]

    @cached_property
    def roughness(self) -> float:
        """From 0 to 1, how much the models' error on the front matters beside the noise."""
        points, surrogate, t = self.cautious, self.surrogate, self.tuning.shares
        variance = (surrogate.model_error(points.U) * surrogate.links.slope(points.mean)) ** 2
        both = (
            np.array([variance, surrogate.residual_noise(points)])
            / self.criterion.scales(points) ** 2
        )
        error, noise = both[..., : self.n_obj].sum(axis=2)
        return float(np.interp(np.median(error / (noise + t.least_noise**2)), t.roughness, (0, 1)))

    @property
    def is_refuted(self) -> bool:
        """Whether the last batch's probes proved far worse than the models had promised."""
        return bool(self.record.flattery > self.tuning.success.refuting_errors)


def first_state(setting: Setting, rng: Generator) -> State:
    """Fit the first models, and evolve fronts on them."""
    data, m = setting.data, setting.n_obj
    observed = sample_means(data)
    criterion = Criterion.first(
        setting.tuning.comparison, m, setting.outputs, observed[_usable(data)]
    )
    focus = _focus(setting, criterion, observed, observed.mean, best=None)
    surrogate = first_fit(
        data, Coordinates.blank(setting.embedding, m - 1), focus, rng, setting.outputs
    )
    return _evolve(setting, surrogate, criterion, focus.rows, None, rng, Record(), (data.n_calls,))


def update(state: State, probes: Array, mutants: Array, rng: Generator, *, retune: bool) -> State:
    """Return the state after a batch whose values are in ``state.data``.

    The old models are tested on ``probes`` and ``mutants`` before they are fitted to them.
    """
    surrogate = state.surrogate.absorb(test_points=probes)
    front = state.criterion.widened_front(surrogate(state.archive.U))
    trials = Trials(surrogate, len(state.surrogate.observed), state.criterion, front)
    record = state.record.after(trials, probes, mutants, state.tuning.success)
    focus = _focus(
        state, state.criterion, surrogate.observed, surrogate.models.fits.held_out, state.cautious
    )
    retune = retune or _is_due_for_tuning(state)
    surrogate = refit(surrogate, focus, rng, retune=retune)
    tuned_at = (*state.tuned_at, state.data.n_calls) if retune else state.tuned_at
    parents = np.vstack([state.cautious.U, state.optimistic.U])
    return _evolve(state, surrogate, state.criterion, focus.rows, parents, rng, record, tuned_at)


def digest(state: State, n_before: int, rng: Generator) -> State:
    """Return the state after all the tunings that its data would have had, batch by batch.

    ``n_before`` is the number of calls to which the state is already used.
    """
    none, growth = state.data.U[:0], state.tuning.fitting.retune_growth
    n_missed = int(np.log(state.data.n_calls / n_before) / np.log(growth))
    for _ in range(min(n_missed, state.tuning.fitting.n_early_tunings)):
        state = update(state, none, none, rng, retune=True)
    return state


def region_of_interest(archive: Estimates, criterion: Criterion) -> Region:
    """Return the values on the front, and the limits. The models may be wrong about others."""
    top, m = criterion.leaders(archive), criterion.n_obj
    low = np.r_[np.full(m, -np.inf), criterion.bound(top, -1.0).min(axis=0)[m:]]
    high = criterion.links.moved(top.mean, criterion.latent_error(top)).max(axis=0)
    np.minimum.at(low, criterion.limited, criterion.bounds)
    return Region(low, high, top.mean, np.median(criterion.scales(top), axis=0))


def _usable(data: Observations) -> Array:
    return np.flatnonzero(data.n > 0)


def _is_due_for_tuning(state: State) -> bool:
    tuning = state.tuning.fitting
    has_grown = state.data.n_calls >= tuning.retune_growth * state.tuned_at[-1]
    return has_grown or len(state.tuned_at) < tuning.n_early_tunings


def _focus(
    setting: Setting,
    criterion: Criterion,
    observed: Estimates,
    expected: Array,
    best: Estimates | None,
) -> Focus:
    """Rank the observed points by their distance behind the best of them, for the next fit.

    If the models have ``expected`` to be near the front what proved very far, there is a cliff.
    """
    tuning, rows = setting.tuning, _usable(setting.data)
    archive = criterion.best(observed[rows], tuning.evolution.n_archive)
    front = criterion.widened_front(archive)
    behind = criterion.behind(observed[rows], front)
    is_far = (behind > tuning.fitting.cliff_height) & (behind.min() < tuning.fitting.cliff_top)
    predicted = criterion.behind(replace(observed, mean=expected)[rows[is_far]], front)
    is_far &= np.count_nonzero(predicted < tuning.fitting.cliff_top) >= tuning.fitting.least_falls
    order = np.argsort(np.maximum(behind, 0), kind="stable")[: np.count_nonzero(~is_far)]
    ranked = observed[rows[order]]
    near = ranked[: max(tuning.fitting.least_for_relevance, len(ranked) // 3)]
    E, F = setting.embedding(near.U), criterion.widened(near)
    F = np.clip(F, -tuning.comparison.cone_reach, tuning.comparison.cone_reach)
    return Focus(
        rows=rows[order],
        mean=ranked.mean,
        remoteness=tuning.fitting.distance_weight * behind[order],
        region=region_of_interest(archive, criterion),
        fallen=rows[is_far],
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
    record: Record,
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
        record=record,
        tuned_at=tuned_at,
    )

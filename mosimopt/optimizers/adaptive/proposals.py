"""The next batch of the search, shared among the kinds of proposal.

A new kind is a function of the form ``Proposal``, with an entry in :func:`_shares`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.estimates import is_among, point_keys
from mosimopt.models.sampling import weighted_sample
from mosimopt.models.signal import has_signal
from mosimopt.optimizers.adaptive.acquisition import probe
from mosimopt.optimizers.adaptive.exploration import (
    bridge,
    extend_ends,
    mutate,
    replicate_events,
    replicate_surprises,
    scatter,
    search_basins,
)
from mosimopt.optimizers.adaptive.state import State

#: Returns so many valid points of the cube, to be simulated once each.
Proposal = Callable[[State, int, Generator], Array]


@dataclass(frozen=True, eq=False)
class Batch:
    """Points of the cube with their replications.

    Among them, ``probes`` test the models' error bars near the front, and ``mutants`` test whether
    the models can predict a move away from it.
    """

    U: Array
    counts: Array
    probes: Array
    mutants: Array

    def head(self, size: int) -> "Batch":
        """Return the first points, until they have ``size`` calls."""
        n = int(np.searchsorted(self.counts.cumsum(), size)) + 1
        return replace(self, U=self.U[:n], counts=self.counts[:n])

    def merged(self) -> "Batch":
        """Return the batch with each point once, since a point must not meet a stream twice."""
        places: dict[bytes, int] = {}
        place = np.array([places.setdefault(key, len(places)) for key in point_keys(self.U)])
        first = np.unique(place, return_index=True)[1]
        return replace(self, U=self.U[first], counts=np.bincount(place, self.counts).astype(int))


def share_out(total: int, n: int) -> Array:
    """Return ``n`` nearly equal counts that add up to ``total``, the larger ones first."""
    return total // n + (np.arange(n) < total % n)


def propose(state: State, size: int, rng: Generator, pending: Array | None = None) -> Batch:
    """Return a batch of ``size`` simulator calls, of which at least one is a probe.

    ``pending`` has the point of each call that has not come back.
    """
    for_repeats = int(state.tuning.shares.surprises * size)
    events = replicate_events(state, for_repeats)
    surprises, repeats = replicate_surprises(state, for_repeats - len(events))
    surprises, repeats = np.vstack([events, surprises]), np.r_[np.ones(len(events), int), repeats]
    if pending is not None:
        is_new = ~is_among(surprises, pending)
        surprises, repeats = surprises[is_new], repeats[is_new]
    kinds, shares = _shares(state)
    numbers = rng.multinomial(size - repeats.sum() - 1, [*shares, 1 - shares.sum()])[:-1]
    singles = {
        kind: _likely_to_work(kind, state, n, rng) if n else state.data.U[:0]
        for kind, n in zip(kinds, numbers, strict=True)
    }
    left = size - repeats.sum() - numbers.sum()
    probes = probe(state, left, rng, pending)
    counts = np.r_[repeats, share_out(left, len(probes)), np.ones(numbers.sum(), dtype=int)]
    return Batch(np.vstack([surprises, probes, *singles.values()]), counts, probes, singles[mutate])


def _likely_to_work(kind: Proposal, state: State, n: int, rng: Generator) -> Array:
    """Return ``n`` proposals, mostly from where calls give values."""
    failures, tuning = state.surrogate.models.failures, state.tuning.exploration
    if failures is None:
        return kind(state, n, rng)
    U = kind(state, tuning.n_tries * n, rng)
    chance = np.clip(1 - failures.probability(U), tuning.least_chance, 1)
    return U[weighted_sample(chance**2, n, rng)]


def _shares(state: State) -> tuple[list[Proposal], Array]:
    """Return the kinds of proposal with their shares of a batch. Probes get the rest."""
    t, n_calls = state.tuning.shares, state.data.n_calls
    maturity = min(1.0, n_calls / t.mature_calls)
    error = np.median((state.cautious.se / state.criterion.scales(state.cautious)).max(axis=1))
    convergence = maturity * t.converged_error / (t.converged_error + error)
    no_signal = 1 - has_signal(state.surrogate.models)[: state.n_obj].mean()
    extra_mutants = (
        t.mutants_successful * state.record.mutants_edge(state.tuning.success)
        + t.mutants_converged * convergence
    )
    extra_mutants += t.mutants_missed * state.record.miss_rate(state.tuning.success)
    extra_mutants += t.mutants_rough * state.roughness
    extra_scatter = t.scatter_without_signal * no_signal
    basins = t.basins * min(1.0, n_calls / t.basins_calls)
    by_kind: dict[Proposal, float] = {
        scatter: t.scatter + t.scatter_converged * convergence + extra_scatter,
        search_basins: basins + t.basins_converged * convergence,
        extend_ends: t.ends * min(1.0, np.sqrt(t.ends_calls / n_calls)),
        bridge: t.bridges * min(1.0, n_calls / t.basins_calls, t.mature_calls / n_calls),
        mutate: maturity * (t.mutants + min(extra_mutants, t.max_extra_mutants)),
    }
    shares = np.array(list(by_kind.values()))
    return list(by_kind), shares * t.max_total / max(shares.sum(), t.max_total)

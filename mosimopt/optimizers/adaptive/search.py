"""The stages of a run: a first design, the search, a rehearsal, and the confirmation."""

import warnings
import zlib
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mosimopt.core.dominance import best_rows
from mosimopt.core.search import Answer, Context, Reply, Request, Search
from mosimopt.core.space import DesignSpace
from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.confirmation import confirmed, in_order
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.observations import Observations, quantise
from mosimopt.optimizers.adaptive.outline import near_optimal, outline
from mosimopt.optimizers.adaptive.parts import Parts
from mosimopt.optimizers.adaptive.population import Population, keys
from mosimopt.optimizers.adaptive.proposals import Batch, propose, share_out
from mosimopt.optimizers.adaptive.solutions import best_cover, current_solutions, polished_solutions
from mosimopt.optimizers.adaptive.streams import assign_streams
from mosimopt.storage.prior import Prior

_N_PAIRS = 5
#: The share of the budget that confirms the answer. Half as much again rehearses it.
_CONFIRMATION = 0.08


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread, so that the rounding, and with it the run, is the same anywhere."""
    return _thread_pools().limit(limits=1, user_api="blas")


class AdaptiveSearch(Search):
    """The state of one run of ``AdaptiveParetoSearch``."""

    def __init__(
        self,
        context: Context,
        n_solutions: int,
        min_batch_size: int,
        prior: Prior | None,
        parts: Parts,
    ) -> None:
        super().__init__(context)
        self.n_solutions, self.min_batch_size, self.parts = n_solutions, min_batch_size, parts
        self.cube = Cube(self.space)
        self.data = Observations(self.space.n_var, self.n_obj + self.n_constr)
        self.land = Landscape(self.cube, self.data, self.n_obj, parts)
        self.iteration = 0
        self.next_stream = 0
        self.has_rehearsed = False
        #: The solutions under confirmation, and then with their confirmed values.
        self.chosen: Population | None = None
        self.solutions: Population | None = None
        if prior is not None:
            self._warm_start(prior)

    def ask(self) -> Request:
        with _one_thread():
            self.batch = batch = _merged(self._next_batch())
        self.streams = self._assign_streams(batch.counts)
        return Request(self.space.from_unit(batch.U), batch.counts, self.streams, keep_values=True)

    def tell(self, reply: Reply) -> bool:
        self.iteration += 1
        self._record(reply)
        with _one_thread():
            if self.chosen is not None:
                self.solutions = self._confirm(self.chosen, reply)
            elif self._can_model(reply):
                closing = self.remaining <= self._reserve()
                self.land.update(
                    self.batch.probes,
                    self.batch.mutants,
                    self.rng,
                    retune=closing and not self.has_rehearsed,
                )
                self.solutions = current_solutions(self.land, self.n_solutions)
        if self.solutions is not None and not (self.remaining and reply.complete):
            self._warn_of_silence()
        return True

    def answer(self) -> Answer:
        if self.solutions is None:
            return self._best_sample_means()
        data, points = self.data, self.solutions
        rows = data.find(points.U)
        n = np.where(rows >= 0, data.n[rows], 0)
        se = data.unit * points.se
        is_exact = (se == 0) & (n[:, None] > 0)
        mean = np.where(is_exact, data.latest[rows], data.origin + data.unit * points.mean)
        works = (n > 0) & ~(data.is_barred | data.is_ruinous)[rows]
        usable = np.flatnonzero(works | ((rows < 0) & (not data.has_hazards)))
        if not len(usable):  # every one was ruled out when it was replicated
            return self._best_sample_means()
        keep = usable[best_rows(mean[usable], self.n_obj)]
        keep = keep[np.argsort(points.mean[keep, 0], kind="stable")]
        return Answer(self.space.from_unit(points.U), mean, se, n).take(keep)

    def details(self, answer: Answer) -> Answer:
        if self.solutions is None or not len(answer.X) or isinstance(self.space, DesignSpace):
            return answer
        with _one_thread():
            U = near_optimal(self.land, self.solutions.U)
        return replace(answer, regions=outline(self.space, self.space.from_unit(U), self.iteration))

    def _best_sample_means(self) -> Answer:
        best = self.best_of(np.arange(len(self.ledger)))
        return best.take(np.arange(len(best.X))[: self.n_solutions])

    def _can_model(self, reply: Reply) -> bool:
        """Whether there is a measure of the noise, and enough points with values."""
        enough = min(3, len(self.data.U)) if reply.complete else 10
        is_ready = self.data.dof.any() and np.count_nonzero(self.data.n) >= enough
        return bool(is_ready) or self.land.surrogate.is_fitted

    def _next_batch(self) -> Batch:
        if not self.land.surrogate.is_fitted:
            return self._first_design()
        n_calls = self.ledger.n_evals
        size = max(self.min_batch_size, int(min(0.2 * n_calls, 0.8 * n_calls**0.75)))
        spare = self.remaining - self._reserve()
        if spare > 0:
            return propose(self.land, int(spare) if spare < 1.3 * size else size, self.rng)
        spare = self.remaining - self._reserve(rehearsal=False)
        if spare > 0 and not self.has_rehearsed:
            self.has_rehearsed = True
            return self._spend_on(
                polished_solutions(self.land, 100, self.rng, quick=True), int(spare)
            )
        n = self.n_solutions
        if self.data.has_hazards:  # then only what has been seen to work is returned
            n = min(n, int(self.remaining))
        self.chosen = polished_solutions(self.land, n, self.rng)
        return self._spend_on(self.chosen, int(self.remaining))

    def _first_design(self) -> Batch:
        """Return scattered points, fewer after a warm start. Some are doubled to show noise."""
        n = 12 + self.cube.n_var
        n = max(n - int(np.count_nonzero(self.data.n)), _N_PAIRS, self.min_batch_size - _N_PAIRS)
        U = self.cube.scatter(n, self.rng)
        if self.iteration:  # too few points gave values, so those that did are tried again
            U = np.vstack([self.data.U[self.data.n > 0][:_N_PAIRS], U])
        return Batch(U, 1 + (np.arange(len(U)) < _N_PAIRS), U[:0], U[:0])

    def _reserve(self, *, rehearsal: bool = True) -> int:
        """Return the calls that are kept for the confirmation, and for the rehearsal before it."""
        if self.max_evals is None:
            return 0
        fresh = _CONFIRMATION * self.max_evals
        if self.data.has_hazards:
            fresh = max(fresh, min(self.n_solutions, 2 * fresh))
        elif self.land.surrogate.is_fitted and not self.land.surrogate.is_noisy:
            fresh = min(fresh, self.n_solutions)
        return int(np.ceil(fresh * (1.5 if rehearsal and self.parts.scrutiny else 1)))

    def _spend_on(self, points: Population, budget: int) -> Batch:
        """Share the budget equally. If it is short, the rehearsal takes the least known points."""
        order = np.arange(len(points))
        if self.chosen is None:
            order = np.argsort(-(points.se / self.land.goal.scale).max(axis=1), kind="stable")
        U = points.U[order[:budget]]
        return Batch(U, share_out(budget, len(U)), U, U[:0])

    def _assign_streams(self, counts: Array) -> Array | None:
        """Return each point's first stream. The first design and the confirmation share none."""
        if not (self.controls_noise and self.parts.common_streams):
            return None
        if self.chosen is not None or not self.land.surrogate.is_fitted:
            first = counts.cumsum() - counts
        else:  # a constraint needs its level, and so more streams
            first = assign_streams(counts, 6 if self.n_constr else 12, self.rng)
        first += self.next_stream
        self.next_stream = int((first + counts).max())
        return first

    def _record(self, reply: Reply) -> None:
        owner = reply.owner
        stream: Array | int = -1
        if self.streams is not None:  # the rows of a point come in the order of its streams
            stream = self.streams[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        self.data.add(self.batch.U[owner], reply.values, stream=stream)
        self.data.bar(self.batch.U[owner[self.ledger.infeasible[reply.ids[owner]]]])

    def _confirm(self, chosen: Population, reply: Reply) -> Population:
        good = np.isfinite(reply.values).all(axis=1)
        good &= ~self.data.is_ruinous[self.data.find(self.batch.U)[reply.owner]]
        if not (good.any() and self.parts.confirmation):
            return chosen if good.any() else current_solutions(self.land, self.n_solutions)
        values = self.data.standardise(reply.values[good])
        solutions = confirmed(self.land.surrogate, chosen, reply.owner[good], values)
        if self.land.surrogate.is_noisy or self.data.has_hazards:
            return in_order(chosen, solutions, self.n_obj)
        return best_cover(self.land, solutions, self.n_solutions)  # exact values cannot flatter

    def _warm_start(self, prior: Prior) -> None:
        U, barred = (
            self.cube.snap(np.where(self.cube.is_discrete, U, quantise(U)))
            for U in map(self.space.to_unit, (prior.X, prior.infeasible))
        )
        self.data.add(U, prior.values, prior.counts)
        self.data.add(barred, np.full((len(barred), prior.values.shape[1]), np.nan))
        self.data.bar(barred)
        # Under the earlier run's random_state, its points and streams would come round again.
        self.rng = np.random.default_rng([int(self.rng.integers(2**63)), zlib.crc32(U.tobytes())])
        self.next_stream = int(self.rng.integers(2**60))

    def _warn_of_silence(self) -> None:
        signal = self.land.surrogate.has_signal[: self.n_obj]
        silent = [name for name, ok in zip(self.schema.objectives, signal, strict=True) if not ok]
        if silent and len(self.data.U) > 1:  # with every variable fixed there is none to find
            warnings.warn(
                f"AdaptiveParetoSearch found no signal above the noise in {silent} after "
                f"{self.ledger.n_evals} simulator calls: no design was clearly better than "
                "another, so the solutions may be arbitrary there. Raise max_evals or narrow the "
                "bounds.",
                stacklevel=2,
            )


def _merged(batch: Batch) -> Batch:
    """Return the batch with each point once, since a point must not meet a stream twice."""
    places: dict[bytes, int] = {}
    place = np.array([places.setdefault(key, len(places)) for key in keys(batch.U)])
    first = np.unique(place, return_index=True)[1]
    return replace(batch, U=batch.U[first], counts=np.bincount(place, batch.counts).astype(int))

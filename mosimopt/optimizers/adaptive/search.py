"""The stages of a run: a first design, the search, the validation, and the confirmation."""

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
from mosimopt.models.common_streams import assign_streams
from mosimopt.models.embedding import Embedding
from mosimopt.models.estimates import Estimates
from mosimopt.models.observations import quantise
from mosimopt.models.signal import has_signal
from mosimopt.optimizers.adaptive.confirmation import confirmed, kept_nondominated
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.outline import near_optimal, outline
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.proposals import Batch, propose, share_out
from mosimopt.optimizers.adaptive.schedule import Schedule, Stage
from mosimopt.optimizers.adaptive.solutions import best_cover, current_solutions, polished_solutions
from mosimopt.optimizers.adaptive.state import Setting, State, first_state, update
from mosimopt.optimizers.adaptive.tuning import Tuning
from mosimopt.storage.prior import Prior

#: The ranges of a warm start's new seed, and of its first stream, which leaves room to count on.
_N_SEEDS, _N_FIRST_STREAMS = 2**63, 2**60


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread, so that the rounding, and with it the run, is the same anywhere."""
    return _thread_pools().limit(limits=1, user_api="blas")


class AdaptiveSearch(Search):
    """One run of ``AdaptiveParetoSearch``.

    Attributes
    ----------
    stage, batch, streams
        Of the last request. ``streams`` has each point's first stream, or is ``None``.
    state : State or None
        ``None`` until the first design has given enough values for a model.
    chosen : Estimates or None
        The solutions that are being confirmed. ``None`` until that last stage.
    solutions : Estimates or None
        The answer so far.
    """

    def __init__(
        self,
        context: Context,
        n_solutions: int,
        min_batch_size: int,
        prior: Prior | None,
        tuning: Tuning,
    ) -> None:
        super().__init__(context)
        self.n_solutions, self.tuning = n_solutions, tuning
        self.schedule = Schedule(tuning.stages, self.max_evals, n_solutions, min_batch_size)
        self.cube = Cube(self.space, self.starts)
        self.outputs = Outputs(self.schema, self.cube)
        self.data = self.outputs.data
        self.stage = Stage.FIRST_DESIGN
        self.batch: Batch
        self.streams: Array | None = None
        self.state: State | None = None
        self.chosen: Estimates | None = None
        self.solutions: Estimates | None = None
        self.has_validated = False
        self.iteration = 0
        self.next_stream = 0
        if prior is not None:
            self._warm_start(prior)

    def ask(self) -> Request:
        with _one_thread():
            self.batch = batch = self._next_batch().merged()
        self.streams = self._assign_streams(batch.counts)
        return Request(self.cube.points(batch.U), batch.counts, self.streams, keep_values=True)

    def tell(self, reply: Reply) -> bool:
        self.iteration += 1
        reply = replace(reply, values=self.outputs.columns(self.schema.to_outputs(reply.values)))
        self._record(reply)
        with _one_thread():
            if self.state is not None and self.chosen is not None:
                self.solutions = self._confirm(self.state, self.chosen, reply)
            elif self.state is not None or self._can_model(reply):
                self.state = self._next_state()
                self.solutions = current_solutions(self.state, self.n_solutions)
        if not (self.remaining and reply.complete):
            self._warn_of_no_signal()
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
        is_seen_to_work = (n > 0) & ~data.is_ruled_out[rows]
        is_presumed_to_work = (rows < 0) & (not data.has_failures)
        usable = np.flatnonzero(is_seen_to_work | is_presumed_to_work)
        if not len(usable):  # every one was ruled out when it was replicated
            return self._best_sample_means()
        X = self.cube.points(points.U)
        mean, se = self.outputs.to_values(X, mean, se)
        keep = usable[best_rows(mean[usable], self.n_obj)]
        keep = keep[np.argsort(points.mean[keep, 0], kind="stable")]
        return Answer(X, mean, se, n).take(keep)

    def details(self, answer: Answer) -> Answer:
        has_boxes = len(answer.X) and not isinstance(self.space, DesignSpace)
        if self.state is None or self.solutions is None or not has_boxes:
            return answer
        with _one_thread():
            X = self.cube.points(near_optimal(self.state, self.solutions.U))
        return replace(answer, regions=outline(self.space, X, self.iteration, self.tuning.outline))

    def _next_batch(self) -> Batch:
        if self.state is None:
            return self._first_design()
        self.stage, size = self.schedule.next(self.state, self.ledger.n_evals, self.has_validated)
        if self.stage is Stage.SEARCH:
            return propose(self.state, size, self.rng)
        if self.stage is Stage.VALIDATION:
            self.has_validated = True
            return self._validation(self.state, size)
        # After failures, only what has been seen to work is returned.
        n = min(self.n_solutions, size) if self.data.has_failures else self.n_solutions
        self.chosen = polished_solutions(self.state, n, self.rng)
        return _shared_equally(self.chosen.U, size)

    def _first_design(self) -> Batch:
        """Return the starts and scattered points, fewer after a warm start.

        Some are doubled to show the noise.
        """
        cube, n_pairs = self.cube, self.tuning.stages.n_initial_pairs
        n = self.tuning.stages.n_initial + cube.n_var - int(np.count_nonzero(self.data.n))
        n = max(n, n_pairs, self.schedule.min_batch_size - n_pairs)
        if self.iteration:  # too few points gave values, so those that did are tried again
            starts, near = cube.starts[:0], self.data.U[self.data.n > 0][:n_pairs]
        else:
            starts, near = cube.starts, cube.around_starts(n, self.rng)
        U = np.vstack([near, cube.scatter(n, self.rng)])
        counts = np.r_[np.ones(len(starts), dtype=int), 1 + (np.arange(len(U)) < n_pairs)]
        return Batch(np.vstack([starts, U]), counts, probes=U[:0], mutants=U[:0])

    def _validation(self, state: State, budget: int) -> Batch:
        """Try out a provisional answer. If the budget is short, take its least known points."""
        n = self.tuning.stages.n_provisional
        points = polished_solutions(state, n, self.rng, provisional=True)
        order = np.argsort(-(points.se / state.criterion.scale).max(axis=1), kind="stable")
        return _shared_equally(points.U[order], budget)

    def _assign_streams(self, counts: Array) -> Array | None:
        """Return each point's first stream. The first design and the confirmation share none."""
        if not self.controls_noise:
            return None
        if self.stage in (Stage.FIRST_DESIGN, Stage.CONFIRMATION):
            first = counts.cumsum() - counts
        else:
            stages = self.tuning.stages
            is_constrained = len(self.data.unit) > self.n_obj
            size = stages.constrained_stream_group if is_constrained else stages.stream_group
            first = assign_streams(counts, size, self.rng)
        first += self.next_stream
        self.next_stream = int((first + counts).max())
        return first

    def _record(self, reply: Reply) -> None:
        owner = reply.owner
        stream: Array | int = -1
        if self.streams is not None:  # the rows of a point come in the order of its streams
            stream = self.streams[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        self.data.add(self.batch.U[owner], reply.values, stream=stream)
        self.data.mark_infeasible(self.batch.U[owner[self.ledger.infeasible[reply.ids[owner]]]])

    def _can_model(self, reply: Reply) -> bool:
        """Whether there is a measure of the noise, and enough points with values."""
        stages = self.tuning.stages
        enough = min(stages.least_points, len(self.data.U))
        enough = enough if reply.complete else stages.least_points_if_cut
        return bool(self.data.dof.any() and np.count_nonzero(self.data.n) >= enough)

    def _next_state(self) -> State:
        if self.state is None:
            setting = Setting(
                self.cube, Embedding(self.space), self.outputs, self.n_obj, self.tuning
            )
            return first_state(setting, self.rng)
        is_closing = self.remaining <= self.schedule.reserve(self.state)
        retune = is_closing and not self.has_validated  # the answer deserves well-tuned models
        return update(self.state, self.batch.probes, self.batch.mutants, self.rng, retune=retune)

    def _confirm(self, state: State, chosen: Estimates, reply: Reply) -> Estimates:
        good = np.isfinite(reply.values).all(axis=1)
        good &= ~self.data.is_penalised[self.data.find(self.batch.U)[reply.owner]]
        if not good.any():
            return current_solutions(state, self.n_solutions)
        values, tuning = self.data.standardise(reply.values[good]), self.tuning.reporting
        solutions = confirmed(state.surrogate, chosen, reply.owner[good], values, tuning)
        if state.surrogate.noise.is_present or self.data.has_failures:
            return kept_nondominated(chosen, solutions, self.n_obj, tuning)
        return best_cover(state, solutions, self.n_solutions)  # exact values cannot flatter

    def _best_sample_means(self) -> Answer:
        best = self.best_of(np.arange(len(self.ledger)))
        return best.take(np.arange(len(best.X))[: self.n_solutions])

    def _warm_start(self, prior: Prior) -> None:
        U, infeasible = (
            self.cube.snap(np.where(self.cube.is_discrete, U, quantise(U)))
            for U in map(self.space.to_unit, (prior.X, prior.infeasible))
        )
        self.data.add(U, self.outputs.columns(prior.values), prior.counts)
        self.data.add(infeasible, np.full((len(infeasible), len(self.data.unit)), np.nan))
        self.data.mark_infeasible(infeasible)
        # Under the earlier run's random_state, its points and streams would come round again.
        seed = int(self.rng.integers(_N_SEEDS))
        self.rng = np.random.default_rng([seed, zlib.crc32(U.tobytes())])
        self.next_stream = int(self.rng.integers(_N_FIRST_STREAMS))

    def _warn_of_no_signal(self) -> None:
        if self.state is None or len(self.data.U) < 2:  # with every variable fixed there is none
            return
        signal = has_signal(self.state.surrogate.models)[: self.n_obj]
        silent = [name for name, ok in zip(self.schema.objectives, signal, strict=True) if not ok]
        if silent:
            warnings.warn(
                f"AdaptiveParetoSearch found no signal above the noise in {silent} after "
                f"{self.ledger.n_evals} simulator calls: no design was clearly better than "
                "another, so the solutions may be arbitrary there. Raise max_evals or narrow the "
                "bounds.",
                stacklevel=2,
            )


def _shared_equally(U: Array, budget: int) -> Batch:
    """Share the budget among the points, or among the first if it is short."""
    U = U[:budget]
    return Batch(U, share_out(budget, len(U)), probes=U, mutants=U[:0])

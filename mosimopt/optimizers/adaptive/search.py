"""The stages of a run: a first design, the search, the validation, and the confirmation."""

import zlib
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mosimopt.core.calls import Prior
from mosimopt.core.names import counted
from mosimopt.core.search import Answer, Context, Reply, Request, Search
from mosimopt.core.space import DesignSpace
from mosimopt.core.types import Array
from mosimopt.core.warn import warn
from mosimopt.exceptions import DataWarning
from mosimopt.models.common_streams import assign_streams
from mosimopt.models.embedding import Embedding
from mosimopt.models.estimates import Estimates
from mosimopt.optimizers.adaptive.answer import answer_from, headroom
from mosimopt.optimizers.adaptive.audit import UNCHECKED, Audit
from mosimopt.optimizers.adaptive.confirmation import confirmed, kept_nondominated
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.designs import census, first_design
from mosimopt.optimizers.adaptive.diagnosis import caveats, complaints
from mosimopt.optimizers.adaptive.outline import near_optimal, outline
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.proposals import Batch, propose, share_out
from mosimopt.optimizers.adaptive.schedule import Schedule, Stage
from mosimopt.optimizers.adaptive.solutions import (
    best_cover,
    current_solutions,
    exact_solutions,
    polished_solutions,
    unconfirmed,
)
from mosimopt.optimizers.adaptive.state import Setting, State, digest, first_state, update
from mosimopt.optimizers.adaptive.tuning import Tuning

#: The ranges of a warm start's new seed, and of its first stream, which leaves room to count on.
_N_SEEDS, _N_FIRST_STREAMS = 2**63, 2**60


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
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
    audit : Audit or None
        A warm start that fresh calls have yet to check.
    """

    can_adopt = True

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
        self.audit: Audit | None = None
        self.notes: tuple[str, ...] = ()
        if prior is not None and len(prior.X) > 1:
            self.audit = Audit(prior, self.cube, self.remaining)
            self._reseed(self.cube.place(prior.X))
        elif prior is not None:
            self._take_in(prior)

    def ask(self) -> Request:
        with one_thread():
            self.batch = batch = self._next_batch().merged()
        self.streams = self._assign_streams(batch.counts)
        return Request(self.cube.points(batch.U), batch.counts, self.streams, keep_values=True)

    def tell(self, reply: Reply) -> bool:
        self.iteration += 1
        stream: Array | int = -1
        if self.streams is not None:  # the rows of a point come in the order of its streams
            owner = reply.owner
            stream = self.streams[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        values = self.outputs.columns(self.schema.to_outputs(reply.values))
        is_infeasible = self.ledger.infeasible[reply.ids[reply.owner]]
        self._record(self.batch.U[reply.owner], values, 1, stream, is_infeasible)
        with one_thread():
            if self.state is not None and self.chosen is not None:
                self.solutions = self._confirm(self.state, self.chosen, reply.owner, values)
            elif self._settle_audit(is_last=not (self.remaining > 0 and reply.complete)):
                self._learn(self.batch.probes, self.batch.mutants, is_cut=not reply.complete)
        if self.finished or not (self.remaining and reply.complete):
            self._warn()
        return True

    def adopt(self, prior: Prior) -> None:
        n_before = self.data.n_calls
        self._take_in(prior)
        self._settle_audit(is_last=self.remaining <= 0)
        self.chosen, self.has_validated, self.finished = None, False, False
        with one_thread():
            had_models = self.state is not None
            self._learn(self.cube.place(prior.X), self.data.U[:0])
            if had_models and self.state is not None:
                self.state = digest(self.state, n_before, self.rng)
            if self.state is not None and self.remaining <= 0 and not self.finished:
                chosen = polished_solutions(self.state, self.n_solutions, self.rng)
                self.solutions = unconfirmed(self.state, chosen)

    def answer(self) -> Answer:
        if self.state is not None and self.solutions is not None:
            answer = answer_from(self.state, self.solutions)
            if answer is not None:
                return answer
        best = self.best_of(np.arange(len(self.ledger)))
        return best.take(np.arange(len(best.X))[: self.n_solutions])

    def details(self, answer: Answer) -> Answer:
        answer = replace(answer, notes=self.notes)
        if self.state is not None:
            answer = replace(answer, caveats=caveats(self.outputs, self.state.surrogate))
        if self.state is None or self.solutions is None or not len(answer.X):
            return answer
        with one_thread():
            if answer.is_modelled:
                answer = replace(answer, headroom=headroom(self.state, self.solutions))
            if isinstance(self.space, DesignSpace):
                return answer
            X = self.cube.points(near_optimal(self.state, self.solutions.U))
        return replace(answer, regions=outline(self.space, X, self.iteration, self.tuning.outline))

    def _next_batch(self) -> Batch:
        data, stages = self.data, self.tuning.stages
        starts = self.cube.starts
        if self.audit is not None:
            return self.audit.batch(starts[data.find(starts) < 0])
        if self.iteration:
            starts = starts[data.find(starts) < 0]
        if self.state is None and self._has_design and not len(starts):
            self._learn(data.U[:0], data.U[:0])
        if self.state is None:
            self.stage = Stage.FIRST_DESIGN
            least_size = self.schedule.min_batch_size
            return first_design(self.cube, data, starts, least_size, stages, self.rng)
        if len(starts := starts[data.find(starts) < 0]):  # the models came from a journal
            return shared_equally(starts, len(starts))
        self.stage, size = self.schedule.next(self.state, self.ledger.n_evals, self.has_validated)
        if self.stage is Stage.SEARCH:
            if (lacking := self._due_census(self.remaining)) is not None:
                return lacking.head(size)
            return propose(self.state, size, self.rng)
        if self.stage is Stage.VALIDATION:
            self.has_validated = True
            return self._validation(self.state, size)
        return self._confirmation(self.state, size)

    def _due_census(self, room: float) -> Batch | None:
        """Return the calls that would complete a small space, if they fit in half the room."""
        lacking = census(self.cube, self.data, self.tuning.stages)
        return lacking if lacking is not None and 0 < lacking.counts.sum() <= room / 2 else None

    @property
    def _has_design(self) -> bool:
        """Whether as many designs have values as a first design would give."""
        return bool(np.count_nonzero(self.data.n) >= self.tuning.stages.n_initial + self.cube.n_var)

    def _settle_audit(self, *, is_last: bool) -> bool:
        """Take in a warm start once fresh calls have checked it. Tell whether to learn now."""
        if (audit := self.audit) is None:
            return True
        if not (is_last or audit.is_done(self.data)):
            return False
        self.audit, objection = None, audit.objection(self.outputs)
        if note := objection or UNCHECKED * (not audit.can_judge(self.data)):
            self.notes += (note,)
            warn(note, DataWarning)
        if not objection:
            self.notes += (f"It also used {counted(audit.prior.counts.sum(), 'earlier call')}.",)
            self._take_in(audit.prior)
        return is_last or self._has_design

    def _confirmation(self, state: State, budget: int) -> Batch:
        n = self.n_solutions
        if state.surrogate.may_fail:  # then only what has been seen to work is returned
            n = min(n, budget)
        self.chosen = polished_solutions(state, n, self.rng)
        return shared_equally(self.chosen.U, budget)

    def _validation(self, state: State, budget: int) -> Batch:
        """Try out a provisional answer. If the budget is short, take its least known points."""
        n = self.tuning.stages.n_provisional
        points = polished_solutions(state, n, self.rng, provisional=True)
        order = np.argsort(-(points.se / state.criterion.scales(points)).max(axis=1), kind="stable")
        return shared_equally(points.U[order], budget)

    def _assign_streams(self, counts: Array) -> Array | None:
        """Return each point's first stream. The first design and the confirmation share none."""
        if not self.controls_noise:
            return None
        if self.state is None or self.stage is Stage.CONFIRMATION:
            first = counts.cumsum() - counts
        else:
            first = assign_streams(counts, self._stream_group(self.state), self.rng)
        first += self.next_stream
        self.next_stream = int((first + counts).max())
        return first

    def _stream_group(self, state: State) -> int:
        supports = state.surrogate.supports
        limits_events = any(supports[k].softness for k in self.outputs.limited)
        if limits_events or any(support.is_two_valued for support in supports):
            return 1  # rare events are seen more often in more streams
        stages, is_constrained = self.tuning.stages, len(self.data.unit) > self.n_obj
        if any(support.softness for support in supports):
            return stages.bounded_stream_group
        return stages.constrained_stream_group if is_constrained else stages.stream_group

    def _record(
        self, U: Array, values: Array, counts: Array | int, stream: Array | int, infeasible: Array
    ) -> None:
        self.data.add(U, values, counts, stream)
        self.data.mark_infeasible(U[infeasible])
        if self.state is not None and self.state.surrogate.n_revisions != self.data.n_revisions:
            self.state = self.chosen = self.solutions = None

    def _reseed(self, earlier: Array) -> int:
        """Leave an earlier run's points and streams, which its seed would bring round again."""
        seed = int(self.rng.integers(_N_SEEDS))
        self.rng = np.random.default_rng([seed, zlib.crc32(earlier.tobytes())])
        self.next_stream = int(self.rng.integers(_N_FIRST_STREAMS))
        return self.next_stream

    def _take_in(self, prior: Prior) -> None:
        """Record calls that this run did not ask for. Those with one seed shared a stream."""
        U = self.cube.place(np.vstack([prior.X, prior.infeasible, prior.failed]))
        n_without = len(U) - len(prior.X)
        values = np.pad(
            self.outputs.columns(prior.values), [(0, n_without), (0, 0)], constant_values=np.nan
        )
        first = self._reseed(U)
        seeds, number = np.unique(prior.seeds, return_inverse=True)
        is_shared = (prior.seeds >= 0) & (prior.counts == 1) & self.controls_noise
        stream = np.r_[np.where(is_shared, first + number, -1), np.full(n_without, -1)]
        self.next_stream = first + len(seeds)
        infeasible = np.arange(len(prior.infeasible)) + len(prior.X)
        self._record(U, values, np.r_[prior.counts, np.ones(n_without, int)], stream, infeasible)

    def _learn(self, probes: Array, mutants: Array, *, is_cut: bool = False) -> None:
        """Fit the models to the observations, if those allow it, and renew the solutions."""
        data, stages = self.data, self.tuning.stages
        if self.state is not None:
            is_closing = self.remaining <= self.schedule.reserve(self.state)
            retune = is_closing and not self.has_validated  # the answer deserves well-tuned models
            self.state = update(self.state, probes, mutants, self.rng, retune=retune)
        else:
            enough = stages.least_points_if_cut if is_cut else min(stages.least_points, len(data.U))
            if not (data.dof.any() and np.count_nonzero(data.n) >= enough):
                return
            setting = Setting(
                self.cube, Embedding(self.space), self.outputs, self.n_obj, self.tuning
            )
            usual = stages.n_initial + stages.n_initial_pairs + self.cube.n_var
            self.state = digest(first_state(setting, self.rng), usual, self.rng)
        lacking = census(self.cube, data, stages)
        self.finished = lacking is not None and not len(lacking.U)
        choose = exact_solutions if self.finished else current_solutions
        self.solutions = choose(self.state, self.n_solutions)

    def _confirm(self, state: State, chosen: Estimates, owner: Array, values: Array) -> Estimates:
        good = self.data.gave_values(len(values))
        if not good.any():
            return current_solutions(state, self.n_solutions)
        values, tuning = self.data.standardise(values[good]), self.tuning.reporting
        solutions = confirmed(state, chosen, owner[good], values)
        if state.surrogate.noise.is_present or state.surrogate.may_fail:
            return kept_nondominated(chosen, solutions, self.n_obj, tuning)
        return best_cover(state, solutions, self.n_solutions)  # exact values cannot flatter

    def _warn(self) -> None:
        surrogate = None if self.state is None else self.state.surrogate
        for complaint in complaints(self.outputs, surrogate, self.n_obj):
            warn(*complaint)


def shared_equally(U: Array, budget: int) -> Batch:
    """Share the budget among the points, or among the first if it is short."""
    U = U[:budget]
    return Batch(U, share_out(budget, len(U)), probes=U, mutants=U[:0])

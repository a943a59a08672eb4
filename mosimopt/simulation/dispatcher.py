"""Running a run's calls, here or on workers."""

import math
import signal
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from pymoo.core.problem import Problem

from mosimopt.core.names import counted, shown_design
from mosimopt.core.types import Array
from mosimopt.core.warn import Notice, held_warnings, warn
from mosimopt.exceptions import SimulationWarning
from mosimopt.simulation.inbox import Inbox, Outcome
from mosimopt.simulation.moment import Moment
from mosimopt.simulation.seeded import is_row_by_row, n_outputs
from mosimopt.simulation.signals import WAKE, can_handle, handling
from mosimopt.simulation.task import Caller, Task
from mosimopt.simulation.workers.choice import WorkerSettings, choose_workers

# Noise hidden in a vectorised problem depends on how rows are grouped into calls, so the
# grouping must not depend on the number of workers.
_CALLS_PER_BATCH = 8
#: While the run's own thread is busy, another hands over finished calls this often.
_BEAT_SECONDS = 0.25
#: Past the deadline, running calls get so many seconds, or so many times the longest call so far.
GRACE_SECONDS, _GRACE_IN_CALLS = 5.0, 2.0


class _Overdue(BaseException):
    """Raised inside a call that has outlasted the deadline and its grace."""


class Dispatcher:
    """Calls a problem. Results do not depend on the workers.

    Parameters
    ----------
    receive : callable
        Takes each ``Outcome``, and returns whether to go on.
    save : callable or None
        Called a few times a second, after ``receive`` has had all that has finished.

    Both may be called from another thread, which then holds ``lock``.
    """

    def __init__(
        self,
        problem: Problem,
        settings: WorkerSettings,
        deadline: float,
        receive: Callable[[Outcome], bool],
        save: Callable[[], None] | None,
    ) -> None:
        self._caller, self._inbox = Caller(problem), Inbox(n_outputs(problem))
        self._deadline, self._receive, self._save = deadline, receive, save
        self.workers = choose_workers(self._caller, settings, self._inbox, deadline)
        self._is_row_by_row = is_row_by_row(problem)
        self.lock, self._closing = threading.RLock(), threading.Event()
        self._goes_on, self._is_calling = True, False
        self._error: Exception | None = None
        self._restore: ExitStack | None = None
        self._given: set[Notice] = set()
        self._finalise = weakref.finalize(self, self.workers.close)
        self._needs_waking = self.workers.blocks and deadline < math.inf
        if self._needs_waking and not can_handle(WAKE):
            self._needs_waking = False
            warn(
                "max_time cannot end a call that hangs here, on Windows or outside the main "
                "thread. Set timeout too, which runs the calls in another process.",
                SimulationWarning,
            )
        if save is not None or self._needs_waking:
            threading.Thread(
                target=_beat, args=[weakref.ref(self), self._closing], daemon=True
            ).start()

    def submit(self, rows: Array, X: Array, seeds: Array, moment: Moment, *, isolate: bool) -> None:
        """Queue replications. ``isolate`` gives each its own call, which no other can spoil."""
        size = 1
        if not (isolate or self._is_row_by_row):
            is_whole = self._caller.is_formula and self.workers.size == 1
            size = len(X) if is_whole else -(-len(X) // _CALLS_PER_BATCH)
        self._borrow_generators()
        self._goes_on = True
        self.workers.submit(Task(rows, X, seeds, size, moment))

    def run(self, until: Callable[[], bool] | None = None) -> None:
        """Hand over calls as they finish, until none is left or ``until`` is true.

        None is started once ``receive`` has returned false or the deadline has passed.
        """
        workers = self.workers
        self._borrow_generators()
        with ExitStack() as stack:
            stack.callback(self._return_generators)
            if self._needs_waking:
                stack.enter_context(handling(WAKE, self._wake))
            stack.callback(self._give_warnings)
            stack.callback(self._collect)
            try:
                while not workers.is_idle:
                    self._advance()
                    if not self._goes_on or time.time() >= self._deadline:
                        workers.halt()
                    elif until is not None and until():
                        return
                    if self._is_overdue() and not workers.is_idle:
                        raise _Overdue
            except _Overdue:
                self._abandon()

    def _advance(self) -> None:
        self._is_calling = True
        try:
            self.workers.advance()
        finally:
            self._is_calling = False
        self._collect()
        self._give_warnings()
        if self._save is not None:  # the other thread cannot run during a call that holds the GIL
            self._save()
        if (error := self._error) is not None:
            self._error = None
            raise error

    def _collect(self) -> None:
        with self.lock:
            for outcome in self._inbox.take():
                self._goes_on &= self._receive(outcome)

    def _give_warnings(self) -> None:
        """Give, once each, the warnings that arose in other threads and processes."""
        while self._inbox.notices:
            if (notice := self._inbox.notices.pop(0)) not in self._given:
                self._given.add(notice)
                warn(*notice)

    def _borrow_generators(self) -> None:
        if self._restore is None and not self._caller.is_formula:
            self._restore = ExitStack()
            self._restore.enter_context(self._caller.generators.restored())

    def _return_generators(self) -> None:
        """Put the user's generators back as they were, once no call may be drawing from them."""
        if self._restore is not None and (self.workers.blocks or self.workers.is_idle):
            self._restore.close()
            self._restore = None

    def _is_overdue(self) -> bool:
        grace = max(GRACE_SECONDS, _GRACE_IN_CALLS * self._inbox.longest_seconds)
        return time.time() >= self._deadline + grace

    def _wake(self, *_: Any) -> None:
        if self._is_calling and self._is_overdue():
            raise _Overdue

    def _abandon(self) -> None:
        tasks = self.workers.running()
        self.workers.close()
        which = "The calls that were still running were given up."
        if tasks:
            which = (
                f"{counted(len(tasks), 'call')} had to be given up, such as that at "
                f"x={shown_design(tasks[0].X[0])} with seed={tasks[0].seeds[0]}."
            )
        warn(
            f"max_time has passed, and a grace of {time.time() - self._deadline:.0f} seconds. "
            f"{which} Set timeout to count a call that hangs as failed, and go on.",
            SimulationWarning,
        )

    def beat(self) -> None:
        """Do for the run's own thread what it cannot while it is in a call or a fit."""
        try:
            with self.lock, held_warnings(self._inbox.notices):
                if self._save is not None and not self._closing.is_set():
                    self.workers.gather()
                    self._collect()
                    self._save()
        except Exception as error:
            self._error = self._error or error
        if self._needs_waking and self._is_calling and self._is_overdue():
            signal.pthread_kill(threading.main_thread().ident or 0, WAKE)

    def close(self) -> None:
        """End the workers with any calls that they are in, and hand over what had finished."""
        self._closing.set()
        self._finalise()
        self._return_generators()
        self._collect()


def _beat(reference: "weakref.ref[Dispatcher]", closing: threading.Event) -> None:
    while not closing.wait(_BEAT_SECONDS) and (dispatcher := reference()) is not None:
        dispatcher.beat()
        del dispatcher

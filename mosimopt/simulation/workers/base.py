"""What the dispatcher needs of any workers."""

from abc import ABC, abstractmethod
from collections import deque

from mosimopt.simulation.inbox import Inbox
from mosimopt.simulation.task import Task


class Workers(ABC):
    """They work through a queue of tasks, and put each finished call in the inbox.

    They run ``size`` calls at once. No call but the very first is started after ``deadline``.
    """

    #: Whether :meth:`advance` waits for a call to end, so that only a signal can cut it short.
    blocks = True

    def __init__(self, inbox: Inbox, deadline: float, size: int = 1) -> None:
        self._inbox, self._deadline, self.size = inbox, deadline, size
        self._queue: deque[Task] = deque()

    @property
    def is_idle(self) -> bool:
        return not self._queue

    def submit(self, task: Task) -> None:
        """Add a task to the queue."""
        self._queue.append(task)

    def halt(self) -> None:
        """Start none of the calls that are waiting."""
        self._queue.clear()

    def close(self) -> None:
        """Give up the calls that are running too, and end whatever was started for them."""
        self.halt()

    def gather(self) -> None:
        """Fetch what has finished while :meth:`advance` blocks. Called from another thread."""
        return

    def running(self) -> list[Task]:
        """Return the calls that have begun and not ended, as far as they are known."""
        return []

    @abstractmethod
    def advance(self) -> None:
        """Work or wait for a moment."""

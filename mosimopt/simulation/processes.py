"""Ending a process with all that it has started."""

import os
import signal
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar

import psutil

#: In a worker process, a call may hand this a function that describes what it will have left if it
#: is killed. The run calls that function, and adds its text to the failure.
POSTMORTEM: ContextVar[Callable[[Callable[[], str]], None]] = ContextVar(
    "postmortem", default=lambda describe: None
)
#: The resolution of a process's starting time, in seconds, with room to spare.
_TICK = 0.05


def kill_tree(pid: int) -> None:
    """Kill a process, its descendants, and the group that it leads, which holds its orphans."""
    family: list[psutil.Process] = []
    with suppress(psutil.Error):
        family = [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]
    if pid == os.getpid() and hasattr(os, "killpg"):
        family = family[:-1]  # it must live to kill its group, and so itself
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def started_since(leader: int, age: float) -> bool:
    """Whether any descendant or orphan of a process began over ``age`` seconds after it."""
    with suppress(psutil.Error):
        process = psutil.Process(leader)
        since = process.create_time() + age - _TICK
        family = {child.pid for child in process.children(recursive=True)}
        for pid in set(psutil.pids()) - {leader}:
            with suppress(psutil.Error, OSError):
                if pid in family or (hasattr(os, "getsid") and os.getsid(pid) == leader):
                    other = psutil.Process(pid)
                    if other.create_time() > since and other.status() != psutil.STATUS_ZOMBIE:
                        return True
    return False


def kill_marked(variable: str, value: str) -> None:
    """Kill every process that has inherited this value of an environment variable."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(variable) == value:
                kill_tree(process.pid)

"""Simulators that misbehave, and ways to see what they leave behind."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
from pymoo.core.variable import Choice

from mosimopt.problems import SimulationProblem

KINDS = {"hang": "timeout", "crash": "crash", "exit": "exit"}


def misbehave(x, rng, folder, home):
    """Note this process, and fail in the way that the design says. A child goes down with it."""
    Path(folder, str(os.getpid())).touch()
    if x["way"] in KINDS and os.getpid() != home:
        Path(
            folder, str(subprocess.Popen(["sleep", "100"], close_fds="dask" in folder).pid)
        ).touch()
    if x["way"] == "hang":
        time.sleep(100)
    if x["way"] == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if x["way"] == "exit":
        sys.exit()
    x["route"].append(0)
    return [len(x["route"]) + rng.normal(), rng.normal()]


def faulty(folder, ways=("fine", *KINDS, "good")):
    variables = {"way": Choice(options=list(ways)), "route": Choice(options=[[1], [2, 3]])}
    return SimulationProblem(partial(misbehave, folder=str(folder), home=os.getpid()), variables, 2)


class Heavy:
    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.log, "a") as file:
            file.write(".")

    def __call__(self, x, rng):
        return [x[0], os.getpid()]


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def survivors(folder, seconds=5.0):
    """Return the noted processes, other than this one, that are still alive after a while."""
    pids = {int(file.name) for file in Path(folder).iterdir() if file.name.isdigit()} - {
        os.getpid()
    }
    until = time.monotonic() + seconds
    while (alive := [pid for pid in pids if is_alive(pid)]) and time.monotonic() < until:
        time.sleep(0.05)
    return alive

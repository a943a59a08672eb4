"""Which workers a run gets."""

import os
from functools import partial
from typing import Any

import joblib
from joblib.parallel import get_active_backend

from mosimopt.core.warn import warn
from mosimopt.exceptions import SimulationWarning
from mosimopt.simulation import traits
from mosimopt.simulation.inbox import Inbox
from mosimopt.simulation.task import Caller
from mosimopt.simulation.workers.base import Workers
from mosimopt.simulation.workers.crew import Crew, ThreadWorker
from mosimopt.simulation.workers.here import Here
from mosimopt.simulation.workers.process import ProcessWorker
from mosimopt.simulation.workers.runner import Runner

_PROCESS_BACKENDS = ("LokyBackend", "MultiprocessingBackend", "SequentialBackend")
#: Workers share the cores through these, as joblib's do.
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
)


def choose_workers(
    caller: Caller, n_jobs: int | None, timeout: float | None, inbox: Inbox, deadline: float
) -> Workers:
    """Return workers for ``n_jobs`` under the ``joblib.parallel_config`` that is in force."""
    if (runner := traits.own_runner(caller.problem)) is not None:
        _refuse_timeout(timeout, "the problem's own elementwise_runner")
        return Runner(runner, caller, inbox, deadline)
    backend, configured = get_active_backend()
    kind = type(backend).__name__
    wanted = n_jobs or configured or getattr(backend, "default_n_jobs", 1)
    if kind == "DaskDistributedBackend" and wanted != 1:
        from mosimopt.simulation.workers.cluster import Cluster

        payload = caller.dump()
        joblib.effective_n_jobs(wanted)  # waits for a first worker, or says that none came
        return Cluster(backend.client, payload, timeout, inbox, deadline)
    size = 1 if wanted == 1 else joblib.effective_n_jobs(wanted)
    if size == 1 and timeout is None:
        return Here(caller, inbox, deadline)
    if size == 1 or kind in _PROCESS_BACKENDS:
        hire = partial(ProcessWorker, caller.dump(), timeout, _thread_limits(backend, size))
        return Crew(hire, size, inbox, deadline)
    if kind == "ThreadingBackend":
        _warn_of_threads(caller, timeout)
        return Crew(partial(ThreadWorker, caller, timeout), size, inbox, deadline)
    _refuse_timeout(timeout, f"joblib's {kind}")
    workers = Runner(partial(_map_by_joblib, wanted), caller, inbox, deadline)
    workers.size = size
    return workers


def _map_by_joblib(n_jobs: int, function: Any, jobs: list[Any]) -> list[Any]:
    return joblib.Parallel(n_jobs)(map(joblib.delayed(function), jobs))


def _refuse_timeout(timeout: float | None, where: str) -> None:
    if timeout is not None:
        raise ValueError(
            f"timeout={timeout:g} cannot be kept: a call cannot be stopped on {where}. Use n_jobs "
            "with processes or Dask in its place, or no timeout."
        )


def _warn_of_threads(caller: Caller, timeout: float | None) -> None:
    if timeout is not None:
        warn(
            "A thread cannot be stopped. A call that passes its timeout counts as failed, but goes "
            "on running until the program ends. Processes, the default for n_jobs, can stop it.",
            SimulationWarning,
        )
    if caller.generators:
        warn(
            "The threads share a random generator that the simulator keeps, so its noise does not "
            "follow from the seeds and the run cannot be repeated. Draw from the rng that it is "
            "given, or use processes.",
            SimulationWarning,
        )


def _thread_limits(backend: Any, size: int) -> dict[str, str]:
    if (explicit := getattr(backend, "inner_max_num_threads", None)) is not None:
        return dict.fromkeys(_THREAD_VARIABLES, str(explicit))
    share = str(max(joblib.cpu_count() // size, 1))
    return {name: os.environ.get(name, share) for name in _THREAD_VARIABLES}

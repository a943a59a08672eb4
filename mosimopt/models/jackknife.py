"""The error that comes from tuning a model on few designs.

A posterior takes its hyperparameters as known. With few designs they are not: noise may have passed
for signal, or the other way round. So the whole fit is repeated from nothing, without one group of
designs at a time. With ``g`` groups, the variance is ``(g - 1) var(predictions)`` (Shao and Wu
1989).
"""

from dataclasses import replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.fitting import fit_mean
from mosimopt.models.mean import MeanModel, Task

_N_GROUPS = 5
#: With more designs than this, the hyperparameters are known well enough.
_MAX_DESIGNS = 100


class Jackknife:
    """The refits of a model. There are none if it has many designs, or too few to leave any out."""

    def __init__(self, model: MeanModel) -> None:
        self._model, n = model, len(model.task.calls.U)
        groups = range(_N_GROUPS) if _N_GROUPS <= n <= _MAX_DESIGNS else ()
        self._refits = [fit_mean(_part(model.task, np.arange(n) % _N_GROUPS != g)) for g in groups]

    def error(self, U: Array) -> Array:
        """Return the standard error of the model's latent values at some designs."""
        if not self._refits:
            return np.zeros(len(U))
        means = np.array([refit.link.mean(refit.predict(U).mean) for refit in self._refits])
        link = self._model.link
        slope = link.slope(link.inside(link.mean(self._model.predict(U).mean)))
        return np.sqrt((_N_GROUPS - 1) * means.var(axis=0)) / slope


def _part(task: Task, is_kept: Array) -> Task:
    """Return a task with only some of its designs."""
    calls = task.calls
    taken, place = is_kept[calls.design], is_kept.cumsum() - 1
    dof, squares = (np.broadcast_to(x, is_kept.shape)[is_kept] for x in calls.within)
    columns = {name: getattr(calls, name)[taken] for name in ("values", "counts", "stream")}
    design = place[calls.design[taken]]
    calls = replace(calls, U=calls.U[is_kept], design=design, within=(dof, squares), **columns)
    return replace(task, calls=calls, distance=task.distance[is_kept])

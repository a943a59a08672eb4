"""Where the data are too thin for a model's error bars."""

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.mean import MeanModel
from mosimopt.models.observations import Observations
from mosimopt.statistics.intervals import LEAST_EVENTS, USUAL_ALPHA, unseen_rate


def without_events(data: Observations, signs: Array) -> Array:
    """Mark the outputs that were 0 in every call, or 1, as rare events would be."""
    is_blank = np.isnan(values := data.usable("values") * signs)
    return np.asarray(((values == 0) | is_blank).all(0) | ((values == 1) | is_blank).all(0))


def unseen_events(data: Observations, signs: Array) -> Array:
    """Return how far rare events could move each mean, where too few were seen to model them.

    That is so for an output with two values, one of them rare, or with only 0 or only 1.
    """
    size, design = 1.0 * without_events(data, signs), data.usable("design")
    for k, column in enumerate(data.usable("values").T):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) == 2 and counts.min() < LEAST_EVENTS <= counts.max():
            events = np.bincount(design[column == values[counts.argmin()]], minlength=len(data.n))
            size[k] = np.ptp(values) * (not ((events == data.n) & (data.n > 1)).any())
    return size * unseen_rate(data.n_streams, USUAL_ALPHA)


def rests_on_extremes(model: MeanModel, n_calls: int | None = None) -> bool:
    """Whether the noise is as skewed as too few equal events would make it among the calls."""
    return (n_calls or len(model.task.calls.values)) < LEAST_EVENTS * model.skewness**2


def spans_magnitudes(data: Observations) -> Array:
    """Mark the outputs of one sign whose replications at one design differ by orders of size.

    The rare large values then hold nearly all of the mean.
    """
    values, signs = data.calls["values"], np.sign(data.usable("values"))
    has_one_sign = np.fmin.reduce(signs) == np.fmax.reduce(signs)
    for k in np.flatnonzero(has_one_sign).tolist():
        rows = np.flatnonzero(data.designs_of(data.having(k)))
        logs = data.replications(rows, np.log(np.abs(values[:, k]) + TINY), data.having(k))
        has_one_sign[k] = np.sqrt(logs.moments.squares.sum() / max(logs.dof.sum(), 1)) > 2
    return np.asarray(has_one_sign)

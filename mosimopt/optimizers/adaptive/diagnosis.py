"""What went wrong in a run, in words for a warning or for the result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mosimopt.core.names import counted
from mosimopt.core.types import TINY, Array
from mosimopt.core.warn import Notice
from mosimopt.exceptions import ConfidenceWarning, DataWarning, SimulationWarning
from mosimopt.models.observations import Observations
from mosimopt.models.signal import has_signal
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.results.caveats import listed, rate_bound
from mosimopt.statistics.intervals import LEAST_EVENTS
from mosimopt.statistics.sample import Sample
from mosimopt.statistics.tails import TREND_SHARE

#: A run has starved if fewer than this share of its calls gave values.
_STARVED = 0.25
#: A value of so many standard units drowns the signal of all others.
_HUGE = 100.0
#: The tail of the noise is judged by so many of the latest calls.
_N_LATEST = 2000
#: The deviation of a logarithm at which the rare large values hold nearly all of the mean.
_WILD_LOG_NOISE = 2.0


def complaints(outputs: Outputs, surrogate: Surrogate | None, n_obj: int) -> Iterator[Notice]:
    """Yield a sentence or two for each thing that the user should know of."""
    data = outputs.data
    yield from ((message, DataWarning) for message in _stray_codes(outputs))
    if len(data.U) < 2:  # with every variable fixed there is no signal to find
        return
    has_starved = 0 < data.n.sum() < _STARVED * data.n_calls
    signal = np.ones(n_obj, dtype=bool) if surrogate is None else has_signal(surrogate.models)
    silent = np.flatnonzero(~signal[:n_obj]).tolist()
    if has_starved and (surrogate is None or len(silent)):
        yield (
            f"Only {data.n.sum():,} of {counted(data.n_calls, 'simulator call')} gave values, at "
            f"{counted(int((data.n > 0).sum()), 'design')}, too few to search from. State "
            "what makes a design valid in rules, or give valid designs as x0.",
            SimulationWarning,
        )
        return
    causes: dict[str, list[str]] = {}
    for k in silent:
        causes.setdefault(_why_silent(outputs, k), []).append(outputs.names[k])
    for cause, names in causes.items():
        yield (
            f"AdaptiveParetoSearch found no signal above the noise in {names} after "
            f"{counted(data.n_calls, 'simulator call')}, so the solutions may be arbitrary there. "
            f"{cause}",
            ConfidenceWarning,
        )


def _why_silent(outputs: Outputs, k: int) -> str:
    data = outputs.data
    values = data.values[:, k]
    if not np.ptp(values):
        return "It had the same value in every call."
    furthest = values[np.abs(values).argmax()]
    if abs(furthest) < _HUGE:
        return "Its noise hides any difference between designs: narrow the bounds, or add calls."
    value = outputs.signs[k] * (data.origin[k] + data.unit[k] * furthest)
    return (
        f"A few huge values such as {value:.3g} drown all others. If they stand for a crash, "
        "declare them by Output(failed=...) in outputs, and pass on_error='skip'."
    )


def _stray_codes(outputs: Outputs) -> Iterator[str]:
    """Name codes that strike at random. Those that mark a region need no warning."""
    data: Observations = outputs.data
    is_alone = len(np.unique(data.coded.point)) == 1
    stray = data.coded.values[is_alone | (data.n[data.coded.point] > 0)]
    if len(stray):
        k = int(np.abs(stray[0] - data.origin).argmax())
        yield (
            f"{counted(len(data.coded.point), 'call')} returned a huge value, such as "
            f"{outputs.signs[k] * stray[0, k]:g} for {outputs.names[k]!r}, apparently at random. "
            "Such calls were taken for crashes and left out of the estimates. To say so yourself, "
            "declare Output(failed=...) in outputs and pass on_error='skip'. If the value is real, "
            "declare Output(bounds=...)."
        )


def caveats(outputs: Outputs, surrogate: Surrogate) -> tuple[str, ...]:
    """Say for which outputs the calls are too few to promise an error bar."""
    data, said = outputs.data, []
    if (is_unseen := outputs.without_events()).any():
        said.append(
            f"No event seen: {listed(outputs.names, is_unseen)}. Events come in under "
            f"{rate_bound(data.n_streams)} of calls over all the designs tried, and no promise "
            "holds for any one of them."
        )
    if (is_rare := (outputs.unseen() > 0) & ~is_unseen).any():
        said.append(
            f"Fewer than {LEAST_EVENTS} events seen: {listed(outputs.names, is_rare)}. That is too "
            "few to tell where they come, and no promise holds for any one design."
        )
    U = data.U[data.point[-_N_LATEST:]]
    points = replace(surrogate(U), mean=surrogate.regression.predict(U)[0])
    residuals = data.values[-_N_LATEST:] - points.mean
    deviation = np.sqrt(surrogate.raw_noise(points))
    scores = np.divide(residuals, deviation, out=np.zeros_like(residuals), where=deviation > 0)
    # At the far end of a steep trend, a large residual is the model's misfit and not the noise.
    low, high = np.quantile(points.mean, [TREND_SHARE, 1 - TREND_SHARE], axis=0)
    is_at_end = np.where(scores > 0, points.mean > high, points.mean < low)
    scores = np.where(is_at_end, np.clip(scores, -3, 3), scores)
    if (is_thin := (_n_tail_events(scores) < LEAST_EVENTS) | _spans_magnitudes(outputs)).any():
        said.append(
            f"A few extreme values set the mean of {listed(outputs.names, is_thin)}. No promise "
            "holds for its error bars or limits: confirm() or decide() measures afresh."
        )
    return tuple(said)


def _n_tail_events(values: Array) -> Array:
    """Return for each column the number of equal events that would make it as skewed as it is."""
    moments = Sample(1, np.zeros(len(values)), values).moments
    return moments.n[0] / np.maximum(moments.skewness[0] ** 2, TINY)


def _spans_magnitudes(outputs: Outputs) -> Array:
    """Mark the outputs of one sign whose replications at one design differ by orders of size."""
    data, (least, greatest) = outputs.data, outputs.data.extremes
    sizes = np.abs(data.origin + data.unit * data.values)
    logs = np.log(sizes + np.finfo(float).eps * sizes.max(axis=0) + TINY)
    noise = np.sqrt(data.pool(logs).squares.sum(axis=0) / max(data.dof.sum(), 1))
    return np.asarray(((least > 0) | (greatest < 0)) & (noise > _WILD_LOG_NOISE))

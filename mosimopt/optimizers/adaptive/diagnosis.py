"""What went wrong in a run, in words for a warning or for the result."""

from collections.abc import Iterator

import numpy as np

from mosimopt.core.names import counted
from mosimopt.core.warn import Notice
from mosimopt.exceptions import ConfidenceWarning, DataWarning, SimulationWarning
from mosimopt.models.diagnostics import rests_on_extremes, spans_magnitudes, without_events
from mosimopt.models.mean import MeanModel
from mosimopt.models.measure import MeasureModel
from mosimopt.models.observations import Observations
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.optimizers.adaptive.surrogate import Surrogate
from mosimopt.results.caveats import listed, rate_bound
from mosimopt.statistics.intervals import LEAST_EVENTS, USUAL_ALPHA, unseen_rate

#: A value that is this many times the usual distance from the median drowns all others.
_HUGE = 100.0
#: The test for a signal is made only once here, so it asks for less than during the search.
_LEAST_GAIN = 4
#: Estimates that vary by less than this proportion of a call's noise are all alike.
_LEAST_SIGNAL = 0.05
#: Nobody expects a search to notice events that are rarer than this.
_RARE = 0.01


def complaints(outputs: Outputs, surrogate: Surrogate | None) -> Iterator[Notice]:
    """Yield a sentence or two for each thing that the user should know of."""
    data, models = outputs.data, surrogate.models if surrogate else {}
    yield from ((message, DataWarning) for message in calls_left_out(outputs))
    if len(data.U) < 2:  # with every variable fixed there is no signal to find
        return
    silent = [k for k in models if k < outputs.n_obj and _is_silent(models[k])]
    if 0 < 3 * data.n.sum() < data.failures.sum() and (silent or not models):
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


def _is_silent(model: MeanModel | MeasureModel) -> bool:
    """Common streams can leave so little noise that a flat model passes the test for a signal."""
    if not model.has_signal(_LEAST_GAIN):
        return True
    if isinstance(model, MeasureModel) or not model.task.is_noisy:
        return False
    means = model.link.mean(model.predict(model.task.calls.U).mean)
    return bool(means.var() < _LEAST_SIGNAL**2 * np.median(model.raw_noise(means)))


def _why_silent(outputs: Outputs, k: int) -> str:
    values = outputs.signs[k] * outputs.data.calls["values"][outputs.data.having(k), k]
    if not np.ptp(values):
        return "It had the same value in every call."
    distance = np.abs(values - np.median(values))
    if distance.max() < _HUGE * np.median(distance[distance > 0]):
        return "Its noise hides any difference between designs: narrow the bounds, or add calls."
    return (
        f"A few huge values such as {values[distance.argmax()]:.3g} drown all others. If they "
        "stand for a crash, declare them by Output(failed=...) in outputs, and pass "
        "on_error='skip'."
    )


def calls_left_out(outputs: Outputs) -> Iterator[str]:
    """Name a corrupt call, and huge values that strike at random. A region of them is expected."""
    data, values = outputs.data, outputs.data.calls["values"] * outputs.signs
    if corrupt := outputs.corrupt_call():
        call, k = corrupt
        space, U = outputs.schema.space, data.U[data.calls["design"][[call]]]
        yield (
            f"Call number {call + 1} in the order of arrival gave {values[call, k]:g} for "
            f"{outputs.names[k]!r} at {space.decode(outputs.cube.points(U))[0]}. That is far "
            "better than any other call, even at the same design, so it was taken for a corrupt "
            "reading and left out. If such values are real, declare Output(bounds=...) in outputs."
        )
    design = data.calls["design"][data.has_failure_value]
    if len(np.unique(design)) == 1 or data.n[design].any():
        example = values[data.has_failure_value][data.n[design].argmax()]
        k = int(np.nanargmax(np.abs(example)))
        yield (
            f"{counted(len(design), 'call')} returned a huge value, such as "
            f"{example[k]:g} for {outputs.names[k]!r}, apparently at random. "
            "Such calls were taken for crashes and left out of the estimates. To say so yourself, "
            "declare Output(failed=...) in outputs and pass on_error='skip'. If the value is real, "
            "declare Output(bounds=...)."
        )


def caveats(surrogate: Surrogate) -> tuple[str, ...]:
    """Say for which outputs the calls are too few to promise an error bar."""
    outputs, said = surrogate.outputs, []
    data, names, is_doubted = outputs.data, outputs.names, outputs.unseen_events() > 0
    if (is_unseen := is_doubted & without_events(data, outputs.signs)).any():
        said.append(
            f"No event seen: {listed(names, is_unseen)}. Events come in under "
            f"{rate_bound(data.n_streams)} of calls over all the designs tried, and no promise "
            "holds for any one of them."
        )
    if (is_rare := is_doubted & ~is_unseen).any():
        said.append(
            f"Fewer than {LEAST_EVENTS} events seen: {listed(names, is_rare)}. That is too "
            "few to tell where they come, and no promise holds for any one design."
        )
    is_thin = spans_magnitudes(data)
    for k in outputs.simulated:
        if k in surrogate.mean_models:
            is_thin[k] |= rests_on_extremes(surrogate.mean_models[k])
        else:  # the shape of a tail is learned once from each stream
            first = surrogate.measure_models[k].parts[0].model
            is_thin[k] |= rests_on_extremes(first, data.n_streams)
    if is_thin.any():
        what = "estimate" if outputs.schema.measures else "mean"
        said.append(
            f"A few extreme values set the {what} of {listed(names, is_thin)}. No promise "
            "holds for its error bars or limits: confirm() or decide() measures afresh."
        )
    return tuple(said)


def stream_note(data: Observations) -> tuple[str, ...]:
    """Say how rare an event could have been missed, if common streams have made that matter."""
    n_calls, n_streams = int(data.n.sum()), data.n_streams
    if n_streams == n_calls or unseen_rate(n_streams, USUAL_ALPHA) < _RARE:
        return ()
    return (
        f"The {n_calls:,} calls shared {counted(n_streams, 'random stream')}, so they give no "
        f"promise about events that come in under {rate_bound(n_streams)} of calls.",
    )

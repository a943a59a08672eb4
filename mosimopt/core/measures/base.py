"""What every measure can do.

A measure states its own mathematics, and is handed the statistics that it needs as a
:class:`Confidence` or a :class:`Law`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from mosimopt.core.draws import Draws, Values
from mosimopt.core.limits import Limit
from mosimopt.core.output import Output
from mosimopt.core.types import Array

Interval = tuple[float, float]


class Confidence(Protocol):
    """Bounds from the calls ``draws``. Each is wrong with a ``share`` of one error rate."""

    @property
    def draws(self) -> Draws: ...

    def declared(self, name: str) -> Interval:
        """Return the declared range of an output, which is infinite where there is none."""

    def output(self, name: str, share: float = 1.0) -> Interval:
        """Bound the mean of an output."""

    def mean(
        self, of: Callable[[Values], Array], share: float = 1.0, least: float = np.inf
    ) -> Interval:
        """Bound the mean of a function of the outputs.

        It must take its extremes at the ends of their ranges, or else have the value ``least``.
        """

    def rate(self, seen: Array, share: float = 1.0) -> Array:
        """Bound from above the chances of events with these rates. A failed call is an event."""

    def by_scenario(self, name: str, share: float = 1.0) -> tuple[Array, Array]:
        """Bound the mean of an output in each scenario."""


class Law(Protocol):
    """What models say of the outputs at some designs: ``y = location + scale * residual``."""

    @property
    def draws(self) -> Draws:
        """The calls that the models are fitted to."""

    @property
    def held_out(self) -> "Law":
        """The law at each of those calls, as the other designs tell it."""

    def mean(self, name: str) -> Array:
        """Return the mean of an output, over all scenarios."""

    def worst(self, name: str, side: float) -> Array:
        """Return the greatest mean of any scenario, or the least if ``side`` is negative."""

    def location(self, name: str) -> Array:
        """Return the mean of an output, with the scenarios counted as part of its noise."""

    def scale(self, name: str) -> Array:
        """Return the mean distance of an output from its location."""

    def residuals(self, name: str) -> Draws:
        """Return the standardised residuals of all calls."""

    def fitted(self, key: Hashable, values: Callable[[], Array]) -> Array:
        """Return the mean of any values, one for each call. They are worked out once a key."""

    def nearly_constant(self, key: Hashable, values: Callable[[], Array]) -> Array:
        """Do the same for values whose mean is expected to differ little between designs."""


@dataclass(frozen=True, repr=False)
class Measure(ABC):
    """A function of the distribution of some outputs."""

    unit: str | None = field(default=None, kw_only=True, compare=False)
    label: str | None = field(default=None, kw_only=True, compare=False)

    #: Whether it is the mean of :meth:`_of_call`, so that any optimizer can average it.
    _is_mean: ClassVar[bool] = False
    #: Whether it depends on more than means, so that every call needs a random stream of its own.
    _is_of_tails: ClassVar[bool] = False
    #: Whether it needs calls in every scenario, whatever their weights.
    _is_by_scenario: ClassVar[bool] = False
    #: Whether its bounds hold for any distribution, without a declared range.
    _is_distribution_free: ClassVar[bool] = False

    def __post_init__(self) -> None:
        kind = type(self).__name__
        for name in self._sources:
            if not isinstance(name, str):
                raise TypeError(f"{kind} needs the name of an output, got {name!r}.")
        for part in ("unit", "label"):
            if not isinstance(text := getattr(self, part), str | None):
                raise TypeError(f"The {part} of {self!r} must be a text, got {text!r}.")

    def __repr__(self) -> str:
        shown = (repr(getattr(self, f.name)) for f in fields(self) if f.init and not f.kw_only)
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    @abstractmethod
    def _sources(self) -> tuple[str, ...]:
        """The outputs that it is worked out from."""

    @property
    @abstractmethod
    def _words(self) -> str:
        """What it is, such as ``95% quantile of 'wait'``."""

    @abstractmethod
    def _estimate(self, draws: Draws) -> float:
        """Return its value for a sample."""

    @abstractmethod
    def _excess(self, draws: Draws, limit: float, values: Values) -> Array:
        """Turn a limit into a mean: return for any values what has a mean of 0 at the limit.

        That mean is about the measure less the limit, for calls like ``draws``. At the estimate,
        this is the measure's influence function.
        """

    @abstractmethod
    def _bounds(self, confidence: Confidence) -> Interval:
        """Return a lower and an upper confidence bound."""

    @abstractmethod
    def _predicted(self, law: Law) -> Array:
        """Return its value under models of the outputs."""

    def _of_call(self, values: Values) -> Array:
        """Return a value for each call, which has the measure's unit and range."""
        return values[self._sources[0]]

    def _influence(self, draws: Draws) -> Array:
        """Return how much each call moves the estimate. The mean is 0."""
        excess = self._excess(draws, self._estimate(draws), draws.values)
        return excess - draws.mean(excess)

    def _least_calls(self, n_scenarios: int) -> int:
        """Return the fewest calls at one design that say anything of it."""
        return 1

    def _rarity(self, limit: Limit | None) -> float:
        """Return the proportion of calls that a bound rests on: towards a limit, or either way."""
        return 1.0

    def _described(self, declared: Mapping[str, Output]) -> Output:
        """Return its range and unit, given what is declared of its sources."""
        source = declared.get(self._sources[0], Output())
        return Output(bounds=source.bounds, unit=source.unit)

    def _facing(self, name: str, sides: set[float]) -> "Measure":
        """Return it for a use in which these sides are the bad ones: 1 is high, and -1 is low."""
        return self

    def _check(self, name: str, values: Values) -> None:
        """Raise a ``ValueError`` if the calls so far show that it has no meaning."""
        return


@dataclass(frozen=True, repr=False)
class OfOneOutput(Measure):
    """A measure of the output ``name``."""

    name: str

    @property
    def _sources(self) -> tuple[str, ...]:
        return (self.name,)


@dataclass(frozen=True, repr=False)
class Mean(OfOneOutput):
    """What an output stands for unless it is named in another measure."""

    _is_mean = True

    @property
    def _words(self) -> str:
        return f"long-run mean of {self.name!r}"

    def _estimate(self, draws: Draws) -> float:
        return draws.mean(draws.values[self.name])

    def _excess(self, draws: Draws, limit: float, values: Values) -> Array:
        return values[self.name] - limit

    def _bounds(self, confidence: Confidence) -> Interval:
        return confidence.output(self.name)

    def _predicted(self, law: Law) -> Array:
        return law.mean(self.name)


def read_measures(
    given: Mapping[str, Any], variables: Iterable[Any], formulas: Iterable[str], has_scenarios: bool
) -> dict[str, Measure]:
    """Return the measures among the user's ``outputs``, or say what is wrong with them."""
    measures = {name: given[name] for name in given if isinstance(given[name], Measure)}
    variables, formulas = list(variables), list(formulas)
    for name, measure in measures.items():
        if name in formulas or name in variables:
            kind = "formula" if name in formulas else "variable"
            raise ValueError(f"{name!r} is both a {kind} and {measure!r}. Rename one of them.")
        if measure._is_by_scenario and not has_scenarios:
            raise ValueError(f"{name!r} is {measure!r}, but the problem has no scenarios.")
        for source in measure._sources:
            if source in measures or (source in variables and source not in formulas):
                kind = "measure" if source in measures else "variable"
                raise ValueError(
                    f"{name!r} is {measure!r}, but {source!r} is a {kind}. A measure is of "
                    "outputs that the simulator returns, or of formulas."
                )
    return measures


def with_descriptions(
    declared: Mapping[str, Output], measures: Mapping[str, Measure]
) -> dict[str, Output]:
    """Return the declared outputs, and how each measure is to be shown."""
    described = {name: measure._described(declared) for name, measure in measures.items()}
    return dict(declared) | {
        name: replace(described[name], unit=m.unit or described[name].unit, label=m.label)
        for name, m in measures.items()
    }


def describe_measure(measure: Measure) -> dict[str, Any]:
    """Return a measure in JSON's types."""
    return {"kind": type(measure).__name__} | {
        f.name: getattr(measure, f.name) for f in fields(measure)
    }


def stored_measure(parts: Mapping[str, Any]) -> Measure:
    """Return the measure that was described."""
    kinds: list[Any] = [Measure]
    for kind in kinds:
        kinds += kind.__subclasses__()
    if (kind := next((k for k in kinds if k.__name__ == parts["kind"]), None)) is None:
        raise ValueError(f"This mosimopt has no measure {parts['kind']!r}. Upgrade mosimopt.")
    measure = kind(**{f.name: parts[f.name] for f in fields(kind) if f.init})
    for hidden in (f.name for f in fields(kind) if not f.init):
        object.__setattr__(measure, hidden, parts[hidden])
    return measure

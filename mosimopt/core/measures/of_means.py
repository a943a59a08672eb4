"""Measures that are functions of means: ratios, distances from a target, and the worst scenario."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from mosimopt.core.draws import Draws, Values
from mosimopt.core.measures.base import Confidence, Interval, Law, Measure, OfOneOutput
from mosimopt.core.output import Output
from mosimopt.core.parameters import number
from mosimopt.core.types import Array

#: A bound on a ratio is looked for this many times its first guess from the estimate, and is found
#: to this proportion of that guess.
_REACHES, _PRECISION = (2, 8, 64), 1e-3
#: A denominator may be 0 if it is 0 in this many calls, or has each sign in this proportion of
#: them.
_LEAST_TO_JUDGE, _EACH_SIGN = 10, 0.25
#: A model's denominator is at least this proportion of its usual size.
_LEAST_DENOMINATOR = 1e-3


@dataclass(frozen=True, repr=False)
class Ratio(Measure):
    """The mean of one output over the mean of another, such as the cost for each unit served.

    That differs from the mean of each replication's own ratio. The denominator may be 0 in some
    replications, but its mean must not be. The confidence bounds hold for any distribution if both
    outputs have declared bounds.

    Parameters
    ----------
    a, b : str
        The numerator and the denominator: outputs that the simulator returns, or formulas.
    unit, label : str, optional
        They only change what is shown.

    References
    ----------
    Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal Statistical
    Society B 16(2), 175-185.
    """

    a: str
    b: str

    @property
    def _sources(self) -> tuple[str, ...]:
        return self.a, self.b

    @property
    def _words(self) -> str:
        return f"mean of {self.a!r} over its mean of {self.b!r}"

    def _of_call(self, values: Values) -> Array:
        a, b = values[self.a], values[self.b]
        return a / np.where(b == 0, np.inf, b)

    def _denominator(self, draws: Draws) -> float:
        return draws.mean(draws.values[self.b]) or math.nan

    def _estimate(self, draws: Draws) -> float:
        return draws.mean(draws.values[self.a]) / self._denominator(draws)

    def _excess(self, draws: Draws, limit: float, values: Values) -> Array:
        return (values[self.a] - limit * values[self.b]) / self._denominator(draws)

    def _bounds(self, confidence: Confidence) -> Interval:
        """Return the limits at which a bound on the mean excess is 0."""
        draws, (least, greatest) = confidence.draws, confidence.output(self.b)
        if not least * greatest > 0:
            return -math.inf, math.inf
        estimate = self._estimate(draws)

        def bound(limit: float, side: int) -> float:
            return confidence.mean(lambda values: self._excess(draws, limit, values))[side]

        def end(side: int) -> float:
            guess = bound(estimate, side)
            if estimate + _PRECISION * guess == estimate or not math.isfinite(guess):
                return estimate + guess
            for far in (estimate + reach * guess for reach in _REACHES):
                if bound(far, side) * guess < 0:
                    return brentq(bound, estimate, far, (side,), _PRECISION * abs(guess))
            return math.copysign(math.inf, guess)

        return end(0), end(1)

    def _least_calls(self, n_scenarios: int) -> int:
        return 2

    def _described(self, declared: Mapping[str, Output]) -> Output:
        a, b = (declared.get(name, Output()) for name in self._sources)
        if b.bounds and -math.inf < b._range[0] < 0 < b._range[1]:
            raise ValueError(
                f"The denominator of {self!r} may be 0: the declared bounds of {self.b!r} are "
                f"{b.bounds}. A ratio needs a denominator of one sign."
            )
        return Output(unit=f"{a.unit}/{b.unit}" if a.unit and b.unit else None)

    def _check(self, name: str, values: Values) -> None:
        b = values[self.b]
        n_of_rarer_sign = min(np.count_nonzero(b < 0), np.count_nonzero(b > 0))
        if len(b) >= _LEAST_TO_JUDGE and not (b.any() and n_of_rarer_sign < _EACH_SIGN * len(b)):
            seen = f"ran from {b.min():g} to {b.max():g}" if b.any() else "was 0"
            raise ValueError(
                f"The denominator of {name!r} = {self!r} may be 0: {self.b!r} {seen} in the "
                f"{len(b):,} calls so far. Exclude such designs by bounds or a rule, or put a "
                "limit on each of the two outputs instead."
            )

    def _predicted(self, law: Law) -> Array:
        b = law.draws.values[self.b]
        usual = math.copysign(np.abs(b).mean() or 1.0, b.sum())
        sizes = np.maximum(law.mean(self.b) / usual, _LEAST_DENOMINATOR)
        return law.mean(self.a) / (usual * sizes)


@dataclass(frozen=True, repr=False)
class Target(OfOneOutput):
    """The distance of an output's mean from a wanted value.

    That is 0 for a design that is right on average, however noisy it is. Its confidence bounds
    hold for any distribution if the output has declared bounds.

    Parameters
    ----------
    name : str
        An output that the simulator returns.
    value : float
        The wanted mean.
    unit, label : str, optional
        They only change what is shown.
    """

    value: float

    def __post_init__(self) -> None:
        super().__post_init__()
        number(-math.inf).check(f"The value of Target({self.name!r}, ...)", self.value)
        object.__setattr__(self, "value", float(self.value))

    @property
    def _words(self) -> str:
        return f"distance of the mean of {self.name!r} from {self.value:.12g}"

    def _of_call(self, values: Values) -> Array:
        return np.abs(values[self.name] - self.value)

    def _estimate(self, draws: Draws) -> float:
        return abs(draws.mean(draws.values[self.name]) - self.value)

    def _excess(self, draws: Draws, limit: float, values: Values) -> Array:
        side = math.copysign(1, draws.mean(draws.values[self.name]) - self.value)
        return side * (values[self.name] - self.value) - limit

    def _bounds(self, confidence: Confidence) -> Interval:
        """Only the true side can mislead the upper bound, but either can mislead the lower."""
        low, high = np.subtract(confidence.output(self.name, 0.5), self.value)
        upper = np.abs(np.subtract(confidence.output(self.name), self.value)).max()
        return max(low, -high, 0), upper

    def _described(self, declared: Mapping[str, Output]) -> Output:
        return Output(unit=super()._described(declared).unit)

    def _predicted(self, law: Law) -> Array:
        return np.abs(law.mean(self.name) - self.value)


@dataclass(frozen=True, repr=False)
class Worst(OfOneOutput):
    """The mean of an output in its worst scenario, whatever that scenario's weight.

    That is the largest mean of any scenario, or the smallest if the measure is maximised or is
    limited from below. Its confidence bounds hold for any distribution if the output has declared
    bounds.

    Parameters
    ----------
    name : str
        An output that the simulator returns.
    unit, label : str, optional
        They only change what is shown.
    """

    #: 1 for the largest mean and -1 for the smallest, or 0 while nothing says which is wanted.
    _bad_side: float = field(default=0.0, init=False)

    _is_by_scenario = True

    @property
    def _side(self) -> float:
        return self._bad_side or 1.0

    @property
    def _words(self) -> str:
        return (
            f"{'largest' if self._side > 0 else 'smallest'} mean of {self.name!r} in any scenario"
        )

    def _facing(self, name: str, sides: set[float]) -> Measure:
        if len(sides) > 1:
            raise ValueError(
                f"{name!r} is {self!r}, and is wanted both low and high, so it is not clear which "
                "scenario is the worst. Declare two such measures, one for each side."
            )
        faced = copy.copy(self)
        object.__setattr__(faced, "_bad_side", float(sum(sides)))
        return faced

    def _in_worst(self, draws: Draws) -> Array:
        _, place, counts = np.unique(draws.scenario, return_inverse=True, return_counts=True)
        means = np.bincount(place, draws.values[self.name]) / counts
        return np.asarray(place == np.argmax(self._side * means))

    def _estimate(self, draws: Draws) -> float:
        return float(draws.values[self.name][self._in_worst(draws)].mean())

    def _excess(self, draws: Draws, limit: float, values: Values) -> Array:
        """Return it for values that are all from the worst scenario."""
        return values[self.name] - limit

    def _influence(self, draws: Draws) -> Array:
        is_in = self._in_worst(draws)
        return is_in * self._excess(draws, self._estimate(draws), draws.values) / is_in.mean()

    def _bounds(self, confidence: Confidence) -> Interval:
        """Only the truly worst scenario can mislead the outer bound (Berger 1982)."""
        low, high = confidence.by_scenario(self.name)
        sure_low, sure_high = confidence.by_scenario(self.name, 1 / len(low))
        return (sure_low.max(), high.max()) if self._side > 0 else (low.min(), sure_high.min())

    def _least_calls(self, n_scenarios: int) -> int:
        return n_scenarios

    def _predicted(self, law: Law) -> Array:
        return law.worst(self.name, self._side)

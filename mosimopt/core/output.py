"""What the user has declared of an output."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mosimopt.core.numbers import NotReal, real_array
from mosimopt.core.types import Array

#: A value may pass a bound by this share of the bound's size, as a sum's rounding does.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Output:
    """What is known of one output, for the ``outputs`` of a :class:`SimulationProblem`.

    Parameters
    ----------
    bounds : pair of float or None, optional
        The least and the greatest value that one replication can give, with ``None`` for an open
        end. Confidence statements about a bounded side then hold for any distribution. A value
        outside the bounds is a failed call. The tighter they are, the fewer calls a proof takes.
    failed : float or list of float, optional
        Values by which the simulator says that a call has failed, such as -1 or 1e6.
    unit, label : str, optional
        They only change what is shown.

    Examples
    --------
    >>> from mosimopt import confirm
    >>> from mosimopt.outputs import Output
    >>> from mosimopt.problems import SimulationProblem
    >>> problem = SimulationProblem(
    ...     lambda x, rng: {"wait": min(rng.exponential(x[0]), 60)},
    ...     [(1, 9)],
    ...     ["wait"],
    ...     outputs={"wait": Output(bounds=(0, 60), unit="min", label="Waiting time")},
    ... )
    >>> low, high = confirm([5], problem, 200, random_state=0).interval()
    >>> bool(low[0, 0] < 5 < high[0, 0] < 8)
    True
    """

    bounds: tuple[float | None, float | None] | None = None
    failed: float | Sequence[float] | None = None
    unit: str | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", _read_bounds(self.bounds))
        object.__setattr__(self, "failed", _read_failed(self.failed))
        for name in ("unit", "label"):
            if not isinstance(text := getattr(self, name), str | None):
                raise TypeError(f"An Output's {name} must be a text, got {text!r}.")

    @property
    def _range(self) -> tuple[float, float]:
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _is_outside(self, values: Any) -> Any:
        low, high = self._range
        least = min(high - low, 1.0)  # an end of 0 has no size of its own
        below, above = (_ROUNDING * max(abs(end), least) for end in (low, high))
        return (values < low - below) | (values > high + above)


def _numbers(given: Any) -> Array | None:
    try:
        return real_array(list(given) if isinstance(given, set | frozenset | range) else given)
    except (NotReal, ValueError):
        return None


def _read_bounds(given: Any) -> tuple[float | None, float | None] | None:
    if given is None:
        return None
    if (ends := _numbers(given)) is not None and ends.shape == (2,):
        low, high = (
            open_end if value is None else float(end)
            for value, end, open_end in zip(given, ends, (-math.inf, math.inf), strict=True)
        )
        if low < high:
            return None if low == -math.inf else low, None if high == math.inf else high
    raise ValueError(
        "An Output's bounds must be a pair (low, high) with low < high, and None for an open end, "
        f"got {given!r}."
    )


def _read_failed(given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    if (values := _numbers(given)) is None or values.ndim > 1:
        raise ValueError(f"An Output's failed must be a number or a list of them, got {given!r}.")
    return tuple(filter(math.isfinite, values.ravel().tolist()))  # the others always fail


def read_outputs(
    given: Mapping[str, Any], variables: Iterable[Any], outputs: Iterable[str]
) -> dict[str, Output]:
    """Return the user's declarations by name, or say what is wrong with them."""
    for name, output in given.items():
        if not isinstance(output, Output):
            raise TypeError(
                f"outputs[{name!r}] must be an Output or a measure from mosimopt.outputs, such as "
                f"Output(bounds=(0, 1)) or Quantile('wait', 0.95), got {output!r}."
            )
        if name in variables and name not in outputs:
            raise ValueError(f"outputs names {name!r}, which is a variable.")
    return dict(given)

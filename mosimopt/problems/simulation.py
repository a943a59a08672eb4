"""A user's simulator as a pymoo problem."""

import inspect
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from mosimopt.core.schema import Schema
from mosimopt.core.space import Space
from mosimopt.core.types import Array, RandomState
from mosimopt.core.variables import read_named, read_variables
from mosimopt.simulation.outputs import by_name, read_row
from mosimopt.simulation.seeded import SeededProblem

_GROUP = 128
_NUMBERS = frozenset([float, int, np.float64, np.int64])


class SimulationProblem(SeededProblem):
    """A problem made from a function that runs one replication.

    Parameters
    ----------
    simulator : callable or None
        Called as ``simulator(x, rng)``, where ``rng`` is ``numpy.random.default_rng(seed)`` for
        that replication's seed. It returns a dict by name, or a sequence of the objectives and
        then the constraints. It may raise :class:`Infeasible`. Give ``None`` for a simulator
        outside Python, which is driven by ``Optimizer.start``.
    variables : dict or list of pairs
        Names with pymoo's ``Real``, ``Integer``, ``Binary`` or ``Choice``: ``x`` is then a dict
        of floats, ints, bools and the very options given. Or ``(low, high)`` for each real
        variable: ``x`` is then an array.
    objectives : dict, list of str or int
        Names with ``"min"`` or ``"max"``. Names alone, or a count, are minimised.
    constraints : list of str or int, default=()
        Outputs whose expected value must be at most 0.
    random_state : int, Generator or None, default=None
        Seeds the noise when pymoo evaluates the problem. Optimizers bring their own seeds.

    Examples
    --------
    >>> from pymoo.core.variable import Integer
    >>> from mosimopt.problems import SimulationProblem
    >>> def shop(x, rng):
    ...     sold = min(x["stock"], rng.poisson(20))
    ...     return {"sold": sold, "wasted": x["stock"] - sold}
    >>> problem = SimulationProblem(
    ...     shop, {"stock": Integer(bounds=(0, 40))}, {"sold": "max", "wasted": "min"}
    ... )
    >>> problem.simulate({"stock": 3}, seeds=0)
    array([[3., 0.]])
    """

    _row_by_row = True

    def __init__(
        self,
        simulator: Callable[[Any, np.random.Generator], Any] | None,
        variables: Mapping[str, Any] | Sequence[tuple[float, float]],
        objectives: Mapping[str, str] | Sequence[str] | int,
        constraints: Sequence[str] | int = (),
        *,
        random_state: RandomState = None,
    ) -> None:
        _check_simulator(simulator)
        senses = _senses(objectives)
        limits = _names(constraints, "constraints", "g")
        named = isinstance(variables, Mapping)
        super().__init__(
            n_obj=len(senses),
            n_ieq_constr=len(limits),
            random_state=random_state,
            **_shape(variables),
        )
        self.simulator = simulator
        self._schema = Schema(Space(read_variables(self), named=named), senses, limits)
        self._outputs, self._signs = self._schema.outputs, self._schema.signs.tolist()

    def _simulate(self, X: Array, seeds: Array, out: dict[str, Any]) -> None:
        (replicate,) = self._replications(X, seeds)
        row = np.array(replicate())
        out["F"], out["G"] = row[: self.n_obj], row[self.n_obj :]

    def _replications(self, X: Array, seeds: Array) -> Iterator[Callable[[], list[float]]]:
        """Yield a call for each row. They are prepared in groups, which is far cheaper."""
        for at in range(0, len(X), _GROUP):
            rows = zip(X[at : at + _GROUP], seeds[at : at + _GROUP].tolist(), strict=True)
            yield from [
                partial(self._replicate, self._point(x), np.random.default_rng(seed))
                for x, seed in rows
            ]

    def _replicate(self, x: Any, rng: np.random.Generator) -> list[float]:
        """Run one replication, and return its minimised outputs."""
        if self.simulator is None:
            raise TypeError(
                "This problem has no simulator. Drive it with optimizer.start(problem)."
            )
        row = returned = self.simulator(x, rng)
        names = self._outputs
        if type(row) is dict and len(row) == len(names):
            row = [*map(row.get, names)]
        elif type(row) is np.ndarray:
            row = row.tolist()
        is_plain = type(row) in (list, tuple) and _NUMBERS.issuperset(map(type, row))
        if not is_plain or len(row) != len(names):
            returned = by_name(returned, names)
            row = read_row(returned, names)
            self._warn_of_slips(returned)
        return [*map(operator.mul, self._signs, map(float, row))]

    def _warn_of_slips(self, returned: Any) -> None:
        values = returned
        if isinstance(returned, Mapping):
            values = [returned[name] for name in self._outputs]
            if unused := [name for name in returned if name not in self._outputs]:
                warnings.warn(
                    f"The simulator returns {unused}, which are neither objectives nor "
                    "constraints and are not kept.",
                    stacklevel=1,
                )
        for i, name in enumerate(self._schema.constraints, start=self.n_obj):
            if isinstance(values[i], bool | np.bool_):
                warnings.warn(
                    f"Constraint {name!r} is a boolean, so True counts as 1 and means violated. "
                    "Return a number that is at most 0 where the constraint holds.",
                    stacklevel=1,
                )

    def _point(self, x: Any) -> Any:
        """Copy a point, in the promised types: pymoo's own operators hand over NumPy's."""
        if not self._schema.space.named:
            return np.array(x, dtype=float)
        return {v.name: v.native(x[v.name]) for v in self._schema.space.variables}

    def _identity(self) -> str:
        function: Any = getattr(self.simulator, "func", self.simulator)
        return f"SimulationProblem({getattr(function, '__name__', type(function).__name__)})"


def _check_simulator(simulator: Any) -> None:
    if simulator is None:
        return
    if not callable(simulator):
        raise TypeError(f"The simulator must be a function of (x, rng), got {simulator!r}.")
    try:
        inspect.signature(simulator).bind(None, None)
    except ValueError:  # compiled code may not show its signature
        pass
    except TypeError as error:
        raise TypeError(f"The simulator must take the two arguments (x, rng): {error}.") from None


def _shape(variables: Any) -> dict[str, Any]:
    if isinstance(variables, Mapping):
        read_named(variables)  # pymoo trips over bad bounds without naming the variable
        return {"vars": dict(variables)}
    try:
        low, high = np.array(variables, dtype=float, ndmin=2).T
    except (TypeError, ValueError):
        raise ValueError(
            "variables must be a dict of pymoo variables or a list of (low, high) bounds, "
            f"got {variables!r}."
        ) from None
    return {"n_var": len(low), "xl": low, "xu": high, "vtype": float}


def _senses(objectives: Any) -> dict[str, str]:
    given = isinstance(objectives, Mapping)
    listed = list(objectives) if given else objectives
    if isinstance(listed, list | tuple) and not given and any(n in ("min", "max") for n in listed):
        raise ValueError(
            f"A list of objectives holds names, got {objectives!r}. Give directions in a dict, "
            "as in {'cost': 'min', 'profit': 'max'}."
        )
    names = _names(listed, "objectives", "f")
    if not names:
        raise ValueError(f"At least one objective is needed, but objectives={objectives!r}.")
    senses = dict(objectives) if given else dict.fromkeys(names, "min")
    for name, sense in senses.items():
        if sense not in ("min", "max"):
            raise ValueError(f"Objective {name!r} must be 'min' or 'max', got {sense!r}.")
    return senses


def _names(given: Any, what: str, prefix: str) -> tuple[str, ...]:
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return tuple(f"{prefix}{i + 1}" for i in range(given))
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        raise ValueError(f"{what} must be a list of names or a count, got {given!r}.")
    if len(set(given)) < len(given):
        raise ValueError(f"{what} has a name twice: {given!r}.")
    return tuple(given)

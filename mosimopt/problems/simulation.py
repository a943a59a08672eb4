"""A user's simulator as a pymoo problem."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.calls import Others
from mosimopt.core.formulas import read_formulas
from mosimopt.core.limits import FORMULA_ROUNDING, Limit, read_limits
from mosimopt.core.output import Output, read_outputs
from mosimopt.core.parameters import BOOLEAN
from mosimopt.core.schema import Schema
from mosimopt.core.space import Space
from mosimopt.core.types import Array, RandomState
from mosimopt.core.variables import read_named, read_variables
from mosimopt.problems.command import Command
from mosimopt.simulation.errors import OutputError
from mosimopt.simulation.outputs import OTHERS, RowReader
from mosimopt.simulation.pymoo_constraints import constraint_counts
from mosimopt.simulation.seeded import SeededProblem

_GROUP = 128
#: The formulas are tried on so many designs, so that a slip shows before any call.
_N_TRIALS = 20


class SimulationProblem(SeededProblem):
    """A problem made from a function that runs one replication.

    Parameters
    ----------
    simulator : callable or None
        Called as ``simulator(x, rng)``, where ``rng`` is ``numpy.random.default_rng(seed)`` for
        that replication's seed. It returns a dict by name, whose other numbers are kept too, or a
        sequence of the objectives and then the constraints. It may raise :class:`Infeasible`.
        A program is a :class:`Command`. Give ``None`` for a simulator outside Python, which is
        driven by ``Optimizer.start``.
    variables : dict or list of pairs
        Names with ``Real``, ``Integer``, ``Binary`` or ``Choice``, from ``mosimopt.variables`` or
        pymoo: ``x`` is then a dict of floats, ints, bools and the very options given. Or
        ``(low, high)`` for each real variable: ``x`` is then an array.
    objectives : dict, list of str or int
        Names with ``"min"`` or ``"max"``. Names alone, or a count, are minimised.
    constraints : dict, list of str or int, default=()
        Limits on the expected values of outputs, objectives included, as in
        ``{"on_time": ">= 0.95", "load": [">= 0.5", "<= 0.9"]}``. Names alone, or a count, are
        outputs that must be at most 0.
    rules : list of str and callables, default=()
        What a design must keep to be simulated at all. A string is a linear comparison such as
        ``"2 * doctors <= nurses"``, with ``x1``, ``x2`` and so on for unnamed variables and
        backticks around odd names. A callable returns whether ``x`` is allowed.
    formulas : dict, optional
        Outputs that are exact functions of ``x``, by name. The simulator need not return them. A
        limit on one acts as a rule.
    outputs : dict, optional
        Names of outputs with an :class:`~mosimopt.outputs.Output`, which declares their bounds,
        failure values, unit and label. An output need not be declared.
    deterministic : bool, default=False
        Declares that the same design always gives the same outputs. No run then simulates a design
        twice, and simulated values have a standard error of 0. An optimizer or a setting that
        works by replicating is refused.
    random_state : int, Generator or None, default=None
        Seeds the noise when pymoo evaluates the problem. Optimizers bring their own seeds.

    Examples
    --------
    >>> from mosimopt.variables import Integer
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
        constraints: Mapping[str, str | Sequence[str]] | Sequence[str] | int = (),
        *,
        rules: Sequence[str | Callable[[Any], bool]] = (),
        formulas: Mapping[str, Callable[[Any], float]] | None = None,
        outputs: Mapping[str, Output] | None = None,
        deterministic: bool = False,
        random_state: RandomState = None,
    ) -> None:
        _check_simulator(simulator)
        BOOLEAN.check("deterministic", deterministic)
        shape = _shape(variables)
        schema = _read_schema(shape, objectives, constraints, rules, formulas, outputs)
        self._schema = schema = replace(schema, deterministic=bool(deterministic))
        super().__init__(
            n_obj=schema.n_obj, random_state=random_state, **shape, **constraint_counts(schema)
        )
        if isinstance(simulator, Command):
            named = schema.space.variables
            simulator._check({str(v.name): v.values(np.array([v.low]))[0] for v in named})
        self.simulator = simulator
        self._read = RowReader(schema)

    def _simulate(self, X: Array, seeds: Array, out: dict[str, Any]) -> None:
        (x,), (seed,) = X, seeds.tolist()
        outputs, others = self._replicate(self._point(x), np.random.default_rng(seed))
        row = np.array(outputs)
        out["F"], out["G"] = row[: self.n_obj], row[self.n_obj :]
        out[OTHERS] = {0: others} if others else {}

    def _replications(self, X: Array, seeds: Array) -> Iterator[Callable[[], Any]]:
        """Yield a call for each of the driver's points. Preparing them in groups is far cheaper."""
        for at in range(0, len(X), _GROUP):
            rows = zip(X[at : at + _GROUP], seeds[at : at + _GROUP].tolist(), strict=True)
            yield from [
                partial(self._replicate, x.copy(), np.random.default_rng(seed)) for x, seed in rows
            ]

    def _replicate(self, x: Any, rng: np.random.Generator) -> tuple[list[float], Others | None]:
        """Run one replication, and return its minimised outputs and any others."""
        if self.simulator is None:
            raise TypeError(
                "This problem has no simulator. Drive it with optimizer.start(problem)."
            )
        if isinstance(self.simulator, Command):  # its folder is kept until the outputs are read
            return self.simulator._run(x, rng, self._read_finite)
        return self._read(self.simulator(x, rng))

    def _read_finite(self, returned: Any) -> tuple[list[float], Others | None]:
        row, others = self._read(returned)
        if not np.isfinite(row).all():
            raise OutputError(f"It returned values that are not finite: {returned}.")
        return row, others

    def _point(self, x: Any) -> Any:
        """Copy a point, in the promised types: pymoo's own operators hand over NumPy's."""
        if not self._schema.space.named:
            return np.array(x, dtype=float)
        return {
            v.name: v.native(x[v.name])
            for v in self._schema.space.variables
            if not v.when or v.name in x
        }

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


def _read_schema(
    shape: dict[str, Any],
    objectives: Any,
    constraints: Any,
    rules: Any,
    formulas: Any,
    outputs: Any,
) -> Schema:
    senses, exact = _senses(objectives), read_formulas(formulas)
    limited, limits = _limits(constraints, list(senses))
    variables = read_variables(Problem(**shape))
    declared = read_outputs(outputs, [v.name for v in variables], [*senses, *limited])
    exact = {name: replace(f, declared=declared.get(name, Output())) for name, f in exact.items()}
    limits = tuple(
        replace(x, rounding=FORMULA_ROUNDING) if x.output in exact and x.bound else x
        for x in limits
    )
    space = Space(
        variables,
        named="vars" in shape,
        rules=() if rules is None else rules,
        formula_limits=[exact[x.output].as_rule(x) for x in limits if x.output in exact],
    )
    schema = Schema(space, senses, limited, limits, exact, declared=declared)
    if exact and (space.rules is None or not space.rules.predicates or len(space.rules.pool)):
        schema.formula_values(space.sample(_N_TRIALS, np.random.default_rng(0)))
    return schema


def _limits(constraints: Any, objectives: list[str]) -> tuple[tuple[str, ...], tuple[Limit, ...]]:
    """Return the outputs that follow the objectives, and the limits on all outputs."""
    if not isinstance(constraints, Mapping):
        names = _names(constraints, "constraints", "g")
        return names, tuple(Limit(name, k) for k, name in enumerate(names, start=len(objectives)))
    names = tuple(n for n in _names(list(constraints), "constraints", "g") if n not in objectives)
    outputs = [*objectives, *names]
    limits = (read_limits(name, outputs.index(name), text) for name, text in constraints.items())
    return names, tuple(limit for some in limits for limit in some)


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

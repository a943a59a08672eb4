"""How a problem must be called, found by looking at it."""

import functools
import inspect
import random
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem

from mosimopt.simulation.seeded import SeededProblem, is_row_by_row

_FORMULA_MODULES = (
    "mosimopt.",
    "pymoo.problems.multi",
    "pymoo.problems.many",
    "pymoo.problems.single",
)
_SEARCH_DEPTH = 6


def layers(problem: Problem) -> Iterator[Problem]:
    """Yield a problem, then the problem that it wraps, and so on."""
    while isinstance(problem, Problem):
        yield problem
        problem = getattr(problem, "problem", None)


def is_formula(problem: Problem) -> bool:
    """Whether the problem is a vectorised test function known to hide no noise."""
    return all(
        not is_row_by_row(layer)
        and (
            isinstance(layer, SeededProblem) or type(layer).__module__.startswith(_FORMULA_MODULES)
        )
        for layer in layers(problem)
    )


def controls_noise(problem: Problem) -> bool:
    """Whether the problem takes its noise from the seeds that it is given."""
    return isinstance(problem, SeededProblem) and problem._controls_noise


def own_runner(problem: Problem) -> Any:
    """Return the runner that an elementwise problem brings along, or ``None``."""
    for layer in layers(problem):
        if layer.elementwise and type(layer.elementwise_runner) is not LoopedElementwiseEvaluation:
            return layer.elementwise_runner
    return None


def identity(problem: Problem) -> str:
    """Name a problem in a way that holds between processes."""
    return problem._identity() if isinstance(problem, SeededProblem) else type(problem).__name__


def label(value: Any) -> str:
    """Name any object in a way that holds between processes."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(label, value))) + "}"
    if inspect.isroutine(value) or inspect.isclass(value):
        return value.__name__
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def hidden_generators(problem: Problem) -> list[Any]:
    """Find the random generators that a problem keeps in attributes, closures or globals.

    Each worker gets a copy of these, and would repeat the others' noise if left unseeded.
    """
    found, level = [], [problem]
    seen: set[int] = set()
    for _ in range(_SEARCH_DEPTH):
        fresh = [item for key, item in {id(x): x for x in level}.items() if key not in seen]
        seen.update(map(id, fresh))
        level = []
        for item in fresh:
            if isinstance(item, np.random.Generator | np.random.RandomState | random.Random):
                if not isinstance(item, random.SystemRandom):
                    found.append(item)
            else:
                level.extend(_parts(item))
    return found


def _parts(item: Any) -> list[Any]:
    if inspect.ismethod(item):
        return [item.__self__, item.__func__]
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if inspect.isfunction(item):
        if str(item.__module__).startswith(("mosimopt.", "pymoo.", "numpy", "scipy")):
            return []
        used = [item.__globals__.get(name) for name in _names(item.__code__)]
        closed = [cell.cell_contents for cell in item.__closure__ or () if _is_set(cell)]
        return [*used, *closed, *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()]
    if inspect.ismodule(item) or inspect.isclass(item) or not hasattr(item, "__dict__"):
        return []
    code = [getattr(type(item), name, None) for name in ("_evaluate", "__call__")]
    return [*(value for _, value in sorted(vars(item).items(), key=lambda kv: str(kv[0]))), *code]


def _names(code: CodeType) -> list[str]:
    nested = (c for c in code.co_consts if isinstance(c, CodeType))
    return [*code.co_names, *(name for c in nested for name in _names(c))]


def _is_set(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True

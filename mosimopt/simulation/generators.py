"""Random generators that a simulator uses on its own, so that its noise can be made repeatable."""

import functools
import inspect
import io
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import CodeType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

_SEARCH_DEPTH = 7
_LONGEST_CONTAINER = 100
_LIBRARIES = sys.stdlib_module_names | {"mosimopt", "pymoo", "numpy", "scipy"}


def seed_generators(seed: int, others: Sequence[Any] = ()) -> None:
    """Seed NumPy's and Python's global generators, and any others, from one seed."""
    np.random.seed(seed % 2**32)
    random.seed(seed)
    for number, generator in enumerate(others):
        if isinstance(generator, np.random.Generator):
            kind = type(generator.bit_generator)
            generator.bit_generator.state = kind([seed, number]).state
        else:
            generator.seed((seed + number + 1) % 2**32)


@contextmanager
def restored_generators(others: Sequence[Any] = ()) -> Iterator[None]:
    """Put the global generators, and any others, back as they were on leaving the block."""
    generators = (np.random, random, *others)
    states = [_state(generator) for generator in generators]
    try:
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            _set_state(generator, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "get_state"):
        return generator.get_state(legacy=False)
    return generator.getstate()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.setstate(state)


def _global_generator(number: int) -> Any:
    functions: tuple[Any, ...] = (np.random.normal, random.random)
    return functions[number].__self__


def _global_number(item: Any) -> int | None:
    return next((number for number in (0, 1) if item is _global_generator(number)), None)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        number = _global_number(item)
        return super().reducer_override(item) if number is None else (_global_generator, (number,))


def dumps_for_worker(problem: Any) -> bytes:
    """Pickle a problem so that its ties to the global generators lead to the worker's own.

    After ``from random import gauss``, plain pickling would ship a frozen copy of the generator.
    """
    stream = io.BytesIO()
    _Pickler(stream).dump(problem)
    return stream.getvalue()


def hidden_generators(problem: Any) -> list[Any]:
    """Find the generators that a problem keeps in attributes, closures or globals.

    Each worker gets a copy of these, and would repeat the others' noise if left unseeded.
    """
    found, level = [], [problem]
    seen: set[int] = set()
    for _ in range(_SEARCH_DEPTH):
        fresh = [item for key, item in {id(x): x for x in level}.items() if key not in seen]
        seen.update(map(id, fresh))
        level = []
        for item in fresh:
            if not isinstance(item, np.random.Generator | np.random.RandomState | random.Random):
                level.extend(_parts(item))
            elif not isinstance(item, random.SystemRandom) and _global_number(item) is None:
                found.append(item)
    return found


def _parts(item: Any) -> list[Any]:
    if isinstance(item, list | tuple | dict):
        values = item.values() if isinstance(item, dict) else item
        return list(values) if len(item) <= _LONGEST_CONTAINER else []
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if inspect.isfunction(item):
        if _package(item) in _LIBRARIES:
            return []
        used = [item.__globals__.get(name) for name in global_names(item.__code__)]
        closed = closure_values(item).values()
        return [*used, *closed, *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()]
    if inspect.isroutine(item):
        return [getattr(item, "__self__", None), getattr(item, "__func__", None)]
    if inspect.isclass(item):
        return [] if _package(item) in _LIBRARIES else [*_members(item), *item.__bases__]
    if _package(type(item)) in sys.stdlib_module_names and not isinstance(item, SimpleNamespace):
        return []
    return [*_members(item), type(item)]


def _members(item: Any) -> list[Any]:
    members = getattr(item, "__dict__", {})
    return [members[name] for name in sorted(members, key=str)]


def _package(item: Any) -> str:
    return str(item.__module__).partition(".")[0]


def closure_values(function: Any) -> dict[str, Any]:
    """Return what a function takes from the functions around it, by name."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if _is_set(cell)}


def global_names(code: CodeType) -> list[str]:
    """Return the names that a function may look up in its module, its inner functions included."""
    nested = (c for c in code.co_consts if isinstance(c, CodeType))
    return [*code.co_names, *(name for c in nested for name in global_names(c))]


def _is_set(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True

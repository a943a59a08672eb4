"""Random generators that a simulator uses on its own, so that its noise can be made repeatable."""

import functools
import inspect
import io
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, SimpleNamespace
from typing import Any, ClassVar

import cloudpickle
import numpy as np

from mosimopt.core.warn import warn
from mosimopt.exceptions import SimulationWarning

_SEARCH_DEPTH = 7
_LONGEST_CONTAINER = 100
_LIBRARIES = sys.stdlib_module_names | {"mosimopt", "pymoo", "numpy", "scipy"}
_GENERATORS = (np.random.BitGenerator, np.random.SeedSequence, np.random.RandomState, random.Random)
#: The position of a Mersenne Twister that has been seeded and not drawn from.
_UNUSED = 624


class Generators:
    """The generators that a problem may draw from besides its ``rng``.

    Those are NumPy's and Python's global ones, and the ``kept`` ones, which are in its attributes,
    closures or globals. Each worker gets a copy of these, and would repeat the others' noise.
    """

    #: The thread that has seeded last with its kept generators, and the threads that will restore.
    _last: ClassVar[tuple[int, list[Any]]] = (0, [])
    _restoring: ClassVar[list[int]] = []

    def __init__(self, problem: Any) -> None:
        found = _reachable_generators(problem)
        self.kept = [x for x in found if x is not random and _global_number(x) is None]
        self._uses_random = any(x is random or _global_number(x) == 1 for x in found)
        self._has_warned = False

    def seed(self, seed: int) -> None:
        """Seed them all for a call."""
        Generators._last = threading.get_ident(), self.kept
        np.random.seed(seed % 2**32)
        random.seed(seed)
        for number, generator in enumerate(self.kept):
            if isinstance(generator, np.random.BitGenerator):
                _set_state(generator, _state(type(generator)([seed, number])))
            elif isinstance(generator, np.random.SeedSequence):  # it is used up only by spawn
                _set_state(generator, _state(generator) | {"n_children_spawned": seed % 2**31})
            else:
                generator.seed((seed + number + 1) % 2**32)

    def check_undisturbed(self) -> None:
        """Warn if another thread has seeded, during a call, a generator that was drawn from."""
        thread, kept = Generators._last
        if thread == threading.get_ident() or self._has_warned:
            return
        is_drawn = _state(np.random)["state"].get("pos", _UNUSED) != _UNUSED or (
            self._uses_random and random.getstate()[1][-1] != _UNUSED
        )
        if is_drawn or {*map(id, kept)} & {*map(id, self.kept)}:
            self.warn_of_sharing()

    def warn_of_sharing(self) -> None:
        self._has_warned = True
        warn(
            "Calls in several threads share a random generator, such as np.random or one that the "
            "simulator keeps. Noise that is drawn from it does not follow from the seeds, so the "
            "run cannot be repeated. Draw from the rng that the simulator is given, or use "
            "processes.",
            SimulationWarning,
        )

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Put them back on leaving the block, the global ones unless another thread uses them."""
        generators, thread = (*self.kept, np.random, random), threading.get_ident()
        states = [_state(generator) for generator in generators]
        self._restoring.append(thread)
        try:
            yield
        finally:
            self._restoring.remove(thread)
            is_alone = set(self._restoring) <= {thread}
            for generator, state in zip(
                generators if is_alone else self.kept, states, strict=False
            ):
                _set_state(generator, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.BitGenerator):
        return generator.__getstate__()  # unlike .state, this has the SeedSequence that spawn uses
    if isinstance(generator, np.random.SeedSequence):
        return generator.state
    if hasattr(generator, "get_state"):
        return generator.get_state(legacy=False)
    return generator.getstate()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.SeedSequence):
        np.random.SeedSequence.__init__(generator, **state)
    elif isinstance(generator, np.random.BitGenerator):
        generator.__setstate__(state)  # type: ignore[attr-defined]
    else:
        (getattr(generator, "set_state", None) or generator.setstate)(state)


def _global_generator(number: int) -> Any:
    functions: tuple[Any, ...] = (np.random.normal, random.random)
    return functions[number].__self__


def _global_number(item: Any) -> int | None:
    return next((number for number in (0, 1) if item is _global_generator(number)), None)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.definitions: dict[str, Any] = {}

    def reducer_override(self, item: Any) -> Any:
        name = item.__name__ if inspect.isfunction(item) or inspect.isclass(item) else ""
        if name and getattr(sys.modules["__main__"], name, None) is item:
            self.definitions[name] = item
        number = _global_number(item)
        return super().reducer_override(item) if number is None else (_global_generator, (number,))


def dumps_for_worker(problem: Any) -> bytes:
    """Pickle a problem, with the functions and classes that it takes from the script, by name.

    Its ties to the global generators lead to the worker's own. After ``from random import gauss``,
    plain pickling would ship a frozen copy of the generator.
    """
    pickler = _Pickler(stream := io.BytesIO())
    pickler.dump((problem, pickler.definitions))  # they are filled in before their turn comes
    return stream.getvalue()


def _reachable_generators(problem: Any) -> list[Any]:
    found, level = [], [problem]
    seen: set[int] = set()
    for _ in range(_SEARCH_DEPTH):
        level = [x.bit_generator if isinstance(x, np.random.Generator) else x for x in level]
        fresh = [item for key, item in {id(x): x for x in level}.items() if key not in seen]
        seen.update(map(id, fresh))
        level = []
        for item in fresh:
            if not (item is random or isinstance(item, _GENERATORS)):
                level.extend(_parts(item))
            elif not isinstance(item, random.SystemRandom):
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
    # Our own problems draw from their stream only when they are given no seeds.
    return [members[name] for name in sorted(members, key=str) if name != "_own_stream"]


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

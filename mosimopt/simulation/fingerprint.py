"""Digests of a simulator's code and settings, by which a later run can tell what has changed."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.names import label
from mosimopt.simulation import traits
from mosimopt.simulation.generators import closure_values, global_names

#: Containers are followed this deep, and no further if they are longer than this.
_DEPTH, _LONGEST = 3, 1000
_DIGEST_BYTES = 8


def fingerprint(problem: Problem) -> dict[str, Any]:
    """Return a digest for each part of a simulator, which its name is none of.

    Digests of code compare only under the same version of Python.
    """
    *_, inner = traits.layers(problem)
    simulator = getattr(inner, "simulator", getattr(inner, "_simulate", inner._evaluate))
    digests = {part: _digest(text) for part, text in _parts(simulator) if text is not None}
    return {"python": f"{sys.version_info.major}.{sys.version_info.minor}", "digests": digests}


def _parts(function: Any) -> Iterator[tuple[str, str | None]]:
    if isinstance(function, functools.partial):
        arguments = [*enumerate(function.args, start=1), *function.keywords.items()]
        yield from ((f"argument {name}", _text(value)) for name, value in arguments)
        yield from _parts(function.func)
    elif inspect.isfunction(function):
        code, used = function.__code__, function.__globals__
        yield "code", _code_text(code, function.__doc__)
        yield "defaults", _text([function.__defaults__, function.__kwdefaults__])
        yield from ((f"closure {k}", _text(v)) for k, v in closure_values(function).items())
        yield from ((f"global {k}", _text(used[k])) for k in global_names(code) if k in used)
    elif callable(function):
        owner = getattr(function, "__self__", function)
        attributes = getattr(owner, "__dict__", {}).items()
        yield from ((f"attribute {k}", _text(v)) for k, v in attributes if str(k)[:1] != "_")
        method = getattr(function, "__func__", type(function).__call__)
        if inspect.isfunction(method):
            yield from _parts(method)


def _code_text(code: CodeType, docstring: str | None = None) -> str:
    constants = [
        _code_text(c) if isinstance(c, CodeType) else label(None if c is docstring else c)
        for c in code.co_consts
    ]
    return repr((code.co_code, code.co_names, constants))


def _text(value: Any, depth: int = _DEPTH) -> str | None:
    """Return a text that follows from plain data or code alone, and ``None`` for other things."""
    if isinstance(value, str | bytes | int | float | np.generic | None):
        return label(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return f"{value.shape} {hashlib.blake2b(np.ascontiguousarray(value).data).hexdigest()}"
    if inspect.isfunction(value):
        return _code_text(value.__code__, value.__doc__)
    if isinstance(value, list | tuple | dict) and depth and len(value) <= _LONGEST:
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return repr([_text(item, depth - 1) for item in items])
    return None


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=_DIGEST_BYTES).hexdigest()

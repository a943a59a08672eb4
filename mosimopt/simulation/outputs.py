"""Reading what a simulator returned."""

import reprlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.ledger import FAILED, INFEASIBLE
from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.simulation.errors import OutputError

NOT_FINITE = "It returned"


def by_name(returned: Any, names: list[str]) -> Any:
    """Return a record whose fields have names as a dict, and anything else as it is."""
    if isinstance(returned, pd.Series):
        return returned.to_dict()
    if is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in fields(returned)}
    if isinstance(returned, tuple) and set(getattr(returned, "_fields", ())) & set(names):
        return dict(zip(returned._fields, returned, strict=True))  # type: ignore[attr-defined]
    return returned


def _number(name: str, value: Any) -> float:
    if isinstance(value, float | int):
        return float(value)
    try:
        (number,) = _numbers(value).ravel()
    except ValueError:
        raise OutputError(
            f"The simulator must give one real number for {name!r}, got {reprlib.repr(value)}."
        ) from None
    return float(number)


def read_row(returned: Any, names: list[str]) -> Array:
    """Read one replication: a dict by name, or a sequence of objectives and then constraints."""
    returned = by_name(returned, names)
    if isinstance(returned, Mapping):
        missing = [name for name in names if name not in returned]
        if missing:
            raise OutputError(
                f"The simulator left {missing} unset: it returned the keys {list(returned.keys())}."
            )
        return np.array([_number(name, returned[name]) for name in names])
    if returned is None:
        raise OutputError(f"The simulator returned None instead of values for {names}.")
    row = _numbers(returned)
    if row.ndim > 1 or row.size != len(names):
        raise OutputError(
            f"The simulator's output has shape {row.shape}, but one value is needed for each "
            f"of {names}."
        )
    return row.reshape(-1)


def read_out(out: Mapping[str, Any], n: int, n_obj: int, n_constr: int) -> tuple[Array, Array]:
    """Read pymoo's ``out`` for ``n`` points. Return their values and which are infeasible."""
    declared = out.get("infeasible")
    infeasible = np.zeros(n, dtype=bool)
    if declared is not None:
        infeasible = _matrix(declared, "infeasible", n, 1)[:, 0] != 0
        if infeasible.all():
            return np.full((n, n_obj + n_constr), np.nan), infeasible
    F = _matrix(out.get("F"), "F", n, n_obj)
    if n_constr:
        return np.hstack([F, _matrix(out.get("G"), "G", n, n_constr)]), infeasible
    if out.get("G") is not None and np.size(out["G"]):
        raise OutputError("The problem sets out['G'] but declares no constraint in n_ieq_constr.")
    return F, infeasible


def _matrix(value: Any, key: str, n: int, k: int) -> Array:
    if value is None:
        what = "objective" if key == "F" else "constraint"
        raise OutputError(f"The problem left out[{key!r}] unset, so no {what} has a value.")
    matrix = _numbers(value, as_columns=isinstance(value, list | tuple))  # as pymoo reads lists
    if matrix.shape == (n, k) or (1 in (n, k) and matrix.size == n * k):
        return matrix.reshape(n, k)
    raise OutputError(f"out[{key!r}] has shape {matrix.shape}, but shape {(n, k)} is needed.")


def _numbers(value: Any, as_columns: bool = False) -> Array:
    try:
        array = np.column_stack(value) if as_columns else np.asarray(value)
        if array.dtype.kind in "cSU":
            raise TypeError("it is complex" if array.dtype.kind == "c" else "it holds strings")
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise OutputError(
            f"The simulator's output is not an array of real numbers of one shape: {error}"
        ) from None


def classify(values: Array, infeasible: Array, schema: Schema) -> tuple[Array, dict[int, str]]:
    """Return each row's status and why rows failed, and blank the rows that have no values."""
    status = np.zeros(len(values), dtype=np.int8)
    messages: dict[int, str] = {}
    finite = np.isfinite(values)
    if finite.all() and not infeasible.any():
        return status, messages
    names, signs = schema.outputs, schema.signs
    for row in np.flatnonzero(~finite.all(axis=1) & ~infeasible).tolist():
        column = int(np.argmin(finite[row]))
        value = values[row, column] * signs[column]
        hint = " (in pymoo, an output left unset is inf)" if values[row, column] > 0 else ""
        messages[row] = f"{NOT_FINITE} {value} for {names[column]!r}{hint}."
        status[row] = FAILED
    status[infeasible] = INFEASIBLE
    values[status != 0] = np.nan
    return status, messages

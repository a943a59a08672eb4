"""Reading what a user hands to ``tell``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.calls import Others
from mosimopt.core.numbers import NotReal, real_array
from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.simulation.errors import OutputError
from mosimopt.simulation.outputs import RowReader, by_name

#: A table may have been through a spreadsheet, which keeps about this share of a number.
_ROUNDING = 1e-5


def as_records(Y: Any, schema: Schema) -> Any:
    """Return anything whose columns have names as a list of dicts, and the rest as it is."""
    names = schema.outputs
    if hasattr(Y, "to_dicts"):  # polars
        return Y.to_dicts()
    if hasattr(Y, "to_pylist") and hasattr(Y, "column_names"):  # Arrow
        return Y.to_pylist()
    if isinstance(Y, np.ndarray):
        return Y if Y.dtype.names is None else pd.DataFrame(np.atleast_1d(Y)).to_dict("records")
    if isinstance(Y, pd.DataFrame):
        return Y.to_dict("records")
    if isinstance(Y, pd.Series) and not Y.index.isin(names).any():
        Y = Y.tolist()
    Y = _named(Y, names)
    if isinstance(Y, Mapping):
        is_by_column = all(np.ndim(value) == 1 for value in Y.values())
        return (
            pd.DataFrame({k: list(v) for k, v in Y.items()}).to_dict("records")
            if is_by_column
            else [Y]
        )
    if isinstance(Y, tuple) and len(Y) == 2 and all(np.ndim(part) == 2 for part in Y):
        return np.hstack([*map(real_array, Y)])
    return [_named(row, names) for row in Y] if isinstance(Y, list | tuple) else Y


def _named(row: Any, names: list[str]) -> Any:
    if isinstance(row, pd.Series) and not row.index.isin(names).any():
        return row.tolist()
    return by_name(row, names)


def has_column(Y: Any, name: str) -> bool:
    """Whether records have a column of that name."""
    return isinstance(Y, list) and bool(Y) and all(isinstance(r, Mapping) and name in r for r in Y)


def check_echoes(Y: Any, asked: pd.DataFrame) -> None:
    """Refuse records that repeat other designs or seeds than those of their rows."""
    for name in (name for name in asked if has_column(Y, name)):
        given = pd.to_numeric(pd.Series([row[name] for row in Y], dtype=object), errors="coerce")
        if pd.api.types.is_numeric_dtype(asked[name]):
            expected = asked[name].to_numpy(dtype=float, na_value=np.nan)
            is_off = np.abs(given.to_numpy(float) - expected) > _tolerance(expected)
            for row in np.flatnonzero(is_off)[:1]:
                raise ValueError(
                    f"Row {row} of Y has {name!r} = {Y[row][name]}, but its replication has "
                    f"{asked[name].iloc[row]}. The rows are out of order, or from another run. "
                    "Keep the first column of Batch.to_frame(), and they may come in any order."
                )


def _tolerance(expected: Array) -> float:
    known = expected[~np.isnan(expected)]  # an inactive variable is blank
    return max(_ROUNDING * np.abs(known).max(), np.ptp(known) / 100) if len(known) else 0.0


def read_outputs(
    Y: Any, n: int, schema: Schema, echoes: set[str]
) -> tuple[Array, dict[int, Others]]:
    """Return the minimised outputs of ``n`` rows, and any others by row but the ``echoes``."""
    reader = RowReader(schema)
    if not (hasattr(Y, "__len__") and any(isinstance(row, Mapping) for row in Y[:1])):
        try:
            Y = real_array(Y)
        except NotReal as kind:
            raise OutputError(f"Y must hold real numbers for {reader.names}, got {kind}.") from None
        if Y.ndim < 2 and (n == 1 or (Y.size == n and len(reader.names) == 1) or not Y.size):
            Y = Y.reshape(n, Y.size // n if n else len(reader.names))
        if Y.shape == (n, len(schema.outputs)) and not schema.formulas:
            return Y * schema.signs, {}
    widths = (len(reader.names), len(schema.outputs))
    is_matrix = isinstance(Y, np.ndarray) and Y.dtype != object
    shape = Y.shape if is_matrix else (len(Y), widths[0])
    if shape not in [(n, width) for width in widths]:
        raise ValueError(
            f"Y has shape {shape}, but shape {(n, widths[0])} is needed: one row for each row "
            f"of the batch, with the columns {reader.names}."
        )
    rows = [reader(row) for row in Y]
    outputs = np.array([row for row, _ in rows]).reshape(n, len(schema.outputs))
    others = {
        i: {name: value for name, value in given.items() if name not in echoes}
        for i, (_, given) in enumerate(rows)
        if given
    }
    return outputs, others

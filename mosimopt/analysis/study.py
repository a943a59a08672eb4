"""The calls behind a metamodel, from a result, a journal or a table."""

import os
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pymoo.core.problem import Problem

from mosimopt.analysis.reopening import read_result
from mosimopt.core.calls import Prior
from mosimopt.core.dominance import best_rows
from mosimopt.core.schema import Schema, read_schema
from mosimopt.core.types import Array
from mosimopt.results.designs import valid_designs
from mosimopt.results.result import Result, result_of
from mosimopt.storage.prior import read_with_others
from mosimopt.tables.files import is_journal

#: Columns of the library's own tables that are no outputs.
_BOOKKEEPING = ("seconds", "call_id", "p_nondominated", "feasibility_in_doubt", "n_failed")


@dataclass(frozen=True, eq=False)
class Study:
    """``values`` has each output in the user's signs, a row for each of ``calls``, or NaN.

    ``front`` has the best designs. ``result`` is ``None`` for a table.
    """

    schema: Schema
    calls: Prior
    values: dict[str, Array]
    front: Array
    result: Result | None


def as_result(source: Any) -> Result:
    """Return the result of a fitted optimizer, a journal or a metamodel, or the result itself."""
    if isinstance(study := getattr(source, "__dict__", {}).get("_study"), Study):
        if study.result is None:
            raise ValueError("This needs a run's result, but the model is of a table.")
        return study.result
    return read_result(source) if isinstance(source, str | os.PathLike) else result_of(source)


def read_study(source: Any, problem: Problem | None) -> Study:
    """Read the calls, with as much of the problem as is known."""
    is_path = isinstance(source, str | os.PathLike)
    is_table = isinstance(source, pd.DataFrame) or (is_path and not is_journal(source))
    result = None if is_table else as_result(source)
    if problem is not None:
        schema = read_schema(problem)
    elif result is not None:
        schema = result._whole_schema or result._schema
    else:
        raise ValueError(
            "A table does not say which columns are variables. Pass the problem too, as in "
            "Metamodel().fit(table, problem)."
        )
    schema = replace(schema, space=schema.space.domain).with_stated_rules()
    if result is not None and result.observations is None:
        raise ValueError("This result has no observations to model. Pass the optimizer's result_.")
    # Calls that a rule now forbids still tell of the outputs.
    lenient = replace(schema, space=schema.space.without_rules())
    calls, others = read_with_others(source if result is None else result, lenient, "source")
    values = dict(zip(schema.outputs, (calls.values * schema.signs).T, strict=True))
    if calls.draws is not None:
        values |= {
            name: schema.measure(name)._of_call(calls.draws.values) for name in schema.further
        }
    for name, column in others.items():
        is_error = str(name).endswith("_se") and name[:-3] in {**values, **others}
        if result is not None or not (is_error or name in _BOOKKEEPING):
            values[name] = column
    values |= dict(zip(schema.formulas, schema.formula_values(calls.X).T, strict=False))
    if result is not None and len(result.X):
        front = valid_designs(result, lenient.space, "source")
    else:
        front = calls.X[best_rows(schema.to_values(calls.values), schema.n_obj)]
    return Study(schema, calls, values, front, result)

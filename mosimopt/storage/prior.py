"""Observations from earlier runs, for a warm start."""

import os
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.calls import Calls, Prior
from mosimopt.core.determinism import warn_if_varied
from mosimopt.core.draws import Draws
from mosimopt.core.ledger import FAILED, INFEASIBLE, OK
from mosimopt.core.numbers import capped
from mosimopt.core.parameters import Rule
from mosimopt.core.scenarios import SCENARIO
from mosimopt.core.schema import Schema
from mosimopt.core.screening import screened
from mosimopt.core.types import Array
from mosimopt.core.warn import warn
from mosimopt.exceptions import DataWarning
from mosimopt.results.result import Result
from mosimopt.storage.description import stored_schema
from mosimopt.storage.journal_format import read_contents
from mosimopt.storage.reading import read_journal
from mosimopt.storage.records import FAILURE_KINDS
from mosimopt.tables.files import is_journal
from mosimopt.tables.header import Column
from mosimopt.tables.reading import Source, read_table

_FAILED = (*FAILURE_KINDS, "fail", "failure", "crashed", "timedout", "aborted", "invalid")
_WORKED = ("ok", "done", "success", "complete", "completed", "finished", "", "nan", "none", "<na>")
SOURCE = Rule(
    "a Result, a DataFrame, or the path of a journal, a CSV file or an Excel file",
    lambda v: isinstance(v, Result | pd.DataFrame | str | os.PathLike),
)


def read_prior(source: Any, schema: Schema, name: str = "warm_start") -> Prior:
    """Read a result, a journal or a table."""
    return read_with_others(source, schema, name, others=False)[0]


def read_with_others(
    source: Any, schema: Schema, name: str, *, others: bool = True
) -> tuple[Prior, dict[str, Array]]:
    """Return earlier observations, and for the same rows any other columns of numbers."""
    SOURCE.check(name, source)
    _check_scenarios(source, schema, name)
    whole, schema = schema, schema.simulated
    space, n_var = schema.space, len(schema.space.variables)
    *outputs, status_name, count_name, seed_name, scenario_name = schema.frame(
        np.empty((0, n_var)),
        np.empty((0, len(schema.outputs))),
        [(extra, []) for extra in ("status", "n_replications", "seed", SCENARIO)],
    ).columns[n_var:]
    columns = [
        *(
            Column(output, not exact)
            for output, exact in zip(outputs, schema.is_exact, strict=True)
        ),
        Column(count_name, is_required=False),
        *[Column(scenario_name)] * (schema.scenarios is not None),
        *(Column(word, is_required=False, has_words=True) for word in (status_name, seed_name)),
    ]
    table = read_table(
        _as_table(source, name),
        space,
        columns,
        name,
        others=others or bool(schema.declared.keys() - set(schema.outputs)),
    )
    codes, n = table.codes, len(table.codes)

    def column(name: Any, default: Any) -> Array:
        return table.columns.get(name, np.full(n, default))

    values = np.column_stack([column(output, np.nan) for output in outputs]) * schema.signs
    counts, status = column(count_name, 1.0), column(status_name, "ok")
    wrong = np.flatnonzero(~(np.isfinite(counts) & (counts >= 0)))
    faults = [(i, count_name, "the count is missing or negative") for i in wrong.tolist()]
    if tails := [k for k, measure in whole.measures.items() if measure._is_of_tails]:
        why = f"it is a mean of several calls, but {tails[0]!r} needs each call's own value"
        faults += [(i, count_name, why) for i in np.flatnonzero(counts > 1).tolist()]
    scenario = column(scenario_name, 0)
    why = f"a scenario is given by its number, from 0 to {schema.n_scenarios - 1}"
    wrong = np.flatnonzero(~np.isin(scenario, range(schema.n_scenarios)))
    table.refuse(faults + [(i, scenario_name, why) for i in wrong.tolist()])

    status = np.where(np.isin(status, _FAILED), "failed", status)
    if unknown := sorted(set(status.tolist()) - {"failed", "infeasible", *_WORKED}):
        warn(
            f"{table.title} has the statuses {unknown!s:.200}, which are taken as 'ok'. Write "
            "'failed' for a call whose values are not to be used.",
            DataWarning,
        )
    status = _with_declared_failures(status, values, table, schema)
    inside, is_explained = space.holds(codes), np.isin(status, ("failed", "infeasible"))
    usable = inside & np.isfinite(values[:, ~schema.is_exact]).all(axis=1) & ~is_explained
    blanks = np.isnan(codes) & space.active_codes(codes)
    is_allowed = space.allowed(codes)
    in_bounds = np.asarray(is_allowed.all(axis=1))
    if n and not inside.any():
        never = [
            v.name for v, ok in zip(space.variables, is_allowed.T, strict=True) if not ok.any()
        ]
        why = f" No row has a valid value of {never}." if never else ""
        raise ValueError(
            f"No point of {table.title} lies within the problem's bounds and rules.{why}"
        )
    lacks = np.hstack(
        [blanks, ~np.isfinite(values) & ~schema.is_exact & (~is_explained & (counts > 0))[:, None]]
    )
    names = [*(v.name for v in space.variables), *outputs]
    reasons = {f"a value is lacking in {x!r}": rows for x, rows in zip(names, lacks.T, strict=True)}
    for v, rows in zip(space.variables, (~is_allowed & ~blanks).T, strict=True):
        reasons[f"outside the bounds or off a step in {v.name!r}"] = rows
    reasons["they break a rule, or are none of the listed designs"] = in_bounds & ~inside
    table.leave_out(reasons)
    is_call = usable & (counts > 0)
    warn_if_varied(
        schema, codes[is_call], values[is_call] * schema.signs, table.title, scenario[is_call]
    )
    X = space.reduce(codes[usable])
    values = schema.with_formulas(values[usable], schema.formula_values(X))
    draws = Draws.of(schema.outputs, capped(values) * schema.signs, scenario[usable].astype(int))
    prior = Prior(
        X,
        whole.per_call(values),
        np.maximum(counts[usable], 1).astype(np.int64),
        _numbered(column(seed_name, ""))[usable],
        space.reduce(codes[inside & (status == "infeasible")]),
        space.reduce(codes[inside & (status == "failed")]),
        draws if whole.is_measured else None,
    )
    return prior, {name: values[usable] for name, values in table.others.items()}


def _with_declared_failures(status: Array, values: Array, table: Any, schema: Schema) -> Array:
    """Return the statuses, with "failed" where a row has a failure value or passes a bound."""
    named = pd.DataFrame({k: v for k, v in table.others.items() if k in schema.declared})
    has_no_values = np.isin(status, ("failed", "infeasible"))
    calls = Calls(values, FAILED * has_no_values, others=named.to_dict("index"))
    failures = screened(calls, schema).failures
    if outside := [failure for failure in failures.values() if failure.kind == "out_of_bounds"]:
        warn(
            f"{len(outside)} of the {len(status)} rows of {table.title} count as failed calls. The "
            f"first: {outside[0].message} If such values are real, widen the bounds.",
            DataWarning,
        )
    return np.where(np.isin(np.arange(len(status)), list(failures)), "failed", status)


def _numbered(seeds: Array) -> Array:
    """Number the distinct seeds in their order. What is no whole number gets -1."""
    numbers = pd.to_numeric(pd.Series(seeds), errors="coerce").to_numpy(dtype=float)
    is_seed = (numbers >= 0) & (numbers == numbers.round())
    return np.where(is_seed, np.searchsorted(np.unique(numbers[is_seed]), numbers), -1)


def as_prior(schema: Schema, X: Array, seeds: Array, calls: Calls) -> Prior:
    """Return calls, one at each point, as earlier observations."""
    ok, counts = calls.status == OK, np.ones(len(X), dtype=np.int64)
    without = X[calls.status == INFEASIBLE], X[calls.status == FAILED]
    draws = schema.draws(calls.outputs[ok], seeds[ok]) if schema.is_measured else None
    values = schema.per_call(calls.outputs[ok])
    return Prior(X[ok], values, counts[ok], seeds[ok].astype(np.int64), *without, draws)


def _check_scenarios(source: Any, schema: Schema, name: str) -> None:
    """Refuse a result or a journal whose numbers stand for other scenarios. Weights may differ."""
    if isinstance(source, Result):
        theirs = source._schema.scenarios
    elif schema.scenarios and not isinstance(source, pd.DataFrame) and is_journal(source):
        theirs = stored_schema(read_contents(source).problem).scenarios
    else:
        return
    own = schema.scenarios.plain().rows if schema.scenarios else ()
    if theirs is not None and own and theirs.rows != own[: len(theirs)]:
        raise ValueError(
            f"{name} was made under other scenarios than the problem's. Keep the old ones in their "
            "order, and add any new ones after them."
        )


def _as_table(source: Any, name: str) -> Source:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, Result):
        return read_journal(source) if is_journal(source) else source
    if source.observations is None:
        raise ValueError(f"{name} is a result without observations. Pass an optimizer's result_.")
    return source.observations

"""Problems, settings and answers in JSON's types, as a journal stores them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mosimopt.core.names import label
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer
from mosimopt.core.space import Space
from mosimopt.core.types import Array
from mosimopt.core.variable import Variable

#: Observations mean the same to two problems that agree in these. Rules and limits may change.
_IDENTIFYING = ("variables", "objectives", "constraints", "exact", "name")


def plain(value: Any) -> Any:
    """Return a value as the journal stores it: itself if JSON has its type, else its name."""
    if isinstance(value, np.generic):
        value = value.item()
    finite = type(value) is float and np.isfinite(value)
    return value if finite or type(value) in (str, int, bool, type(None)) else label(value)


def describe_problem(schema: Schema, name: str) -> dict[str, Any]:
    """Describe a problem."""
    rules = schema.space.domain.rules
    return {
        "name": name,
        "named": schema.space.named,
        "variables": [_describe_variable(v) for v in schema.space.variables],
        "objectives": [list(pair) for pair in schema.objectives.items()],
        "constraints": list(schema.constraints),
        "limits": [[limit.column, limit.sense, limit.bound] for limit in schema.limits],
        "rules": [] if rules is None else rules.texts,
        "formulas": list(schema.formulas),
        "exact": [output for output in schema.outputs if output in schema.formulas],
    }


def _describe_variable(v: Variable) -> dict[str, Any]:
    when = [[plain(name), list(codes)] for name, codes in v.when]
    optional = {"log": v.log, "step": v.step, "ordered": v.ordered, "when": when}
    return {
        "name": plain(v.name),
        "kind": v.kind,
        "bounds": [float(v.low), float(v.high)],
        "options": [plain(option) for option in v.options],
        **{key: value for key, value in optional.items() if value},
    }


def difference(stored: Mapping[str, Any], given: Mapping[str, Any]) -> tuple[str, Any, Any] | None:
    """Return the first part in which two descriptions are of different problems, and its values."""
    for part in _IDENTIFYING:
        old, new = stored.get(part, []), given[part]
        if old != new:
            if part == "variables" and len(old) == len(new):
                old, new = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
            return "formulas" if part == "exact" else part, old, new
    return None


def tabulating_schema(problem: Mapping[str, Any]) -> Schema:
    """Return as much of a described problem as a table of its observations needs."""
    variables = [
        Variable(
            v["name"],
            v["kind"],
            low=v["bounds"][0],
            high=v["bounds"][1],
            options=tuple(v["options"]),
            when=tuple((name, tuple(codes)) for name, codes in v.get("when", ())),
        )
        for v in problem["variables"]
    ]
    space = Space(variables, named=True)
    return Schema(space, dict(problem["objectives"]), tuple(problem["constraints"]))


def describe_settings(name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Describe an optimizer. A parameter that is no number or text is given by its type."""
    simple = (str, int, float, type(None), np.generic)
    values = {k: plain(v if isinstance(v, simple) else type(v)) for k, v in parameters.items()}
    return {"name": name, "parameters": values}


def describe_answer(schema: Schema, answer: Answer) -> dict[str, Any]:
    """Describe the solutions of an answer, with their outputs in the user's signs."""
    outputs, se = schema.estimates(answer.mean, answer.se)
    arrays = {
        "x": schema.space.expand(answer.X),
        "y": outputs,
        "se": se,
        "n_replications": answer.n_replications,
        "dof": answer.dof,
        "indices": answer.indices,
        "p_nondominated": answer.p_nondominated,
    }
    parts = {name: listed(array) for name, array in arrays.items() if array is not None}
    parts["others"] = {name: listed(estimates) for name, estimates in answer.others.items()}
    if answer.p_correct_selection is not None:
        parts["p_correct_selection"] = answer.p_correct_selection
    if answer.guarantee is not None:
        parts["guarantee"] = [answer.guarantee.probability, answer.guarantee.statement]
    if answer.designs is not None:
        parts["designs"] = describe_answer(schema, answer.designs)
    return parts


def listed(array: Array) -> Any:
    """Return an array as nested lists, with ``None`` for what is not finite."""
    array = np.asarray(array)
    finite = np.abs(array) < math.inf
    return (array if finite.all() else np.where(finite, array, np.array(None))).tolist()

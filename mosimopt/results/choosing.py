"""Choosing one solution of a result."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymoo.decomposition.asf import ASF

from mosimopt.core.dominance import is_feasible, nondominated
from mosimopt.core.names import position
from mosimopt.core.parameters import NONE, Rule, number
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer
from mosimopt.core.types import Array
from mosimopt.statistics.intervals import margins

#: How far a knee must stand out from the front's ends, in shares of the objectives' ranges.
_LEAST_BULGE = 0.05
_WEIGHT = number(0, ends="[)")
_LIMIT = Rule("a finite number", number(-math.inf).accepts)


def chosen_row(
    schema: Schema, answer: Answer, weights: Any, best: Any, limits: Any, confidence: float | None
) -> int:
    """Return the row that ``Result.choose`` picks."""
    if weights is not None and best is not None:
        raise ValueError(f"Give weights or best, not both: got {weights!r} and {best!r}.")
    if best is not None:
        position(best, schema.objectives, "best")
        weights = {best: 1}
    shares = None if weights is None else _read_weights(weights, schema)
    ceilings = _read_limits(limits, schema)
    (number(0.5, 1) | NONE).check("confidence", confidence)

    feasible = is_feasible(answer.mean, schema.n_obj)
    if not feasible.any():
        raise ValueError("There is nothing to choose from: the result has no feasible solution.")
    F = answer.mean[:, : schema.n_obj]
    front = F[feasible][nondominated(F[feasible])]
    ideal, span = front.min(axis=0), np.ptp(front, axis=0)
    span[span == 0] = 1
    rows = np.flatnonzero(feasible)
    rows = rows[_within(schema, answer.take(rows), ceilings, confidence)]
    rows = rows[nondominated(F[rows])]
    losses = (F[rows] - ideal) / span
    total = losses.sum(axis=1)

    if shares is None:
        if (losses == losses[0]).all() or _has_knee((front - ideal) / span):
            return int(rows[total.argmin()])
        warnings.warn(
            "This front has no knee: it does not bulge towards the ideal point. The solution for "
            "equal weights is chosen instead; pass weights or best to say what you prefer.",
            stacklevel=3,
        )
        shares = np.ones(schema.n_obj)
    counts = shares > 0
    worst = ASF().do(losses[:, counts], 1 / shares[counts], _type="many_to_many").ravel()
    return int(rows[np.lexsort((total, worst))[0]])


def _has_knee(losses: Array) -> bool:
    """Whether some solution loses clearly less in total than those at the ends of the front."""
    total = losses.sum(axis=1)
    varied = losses[:, losses.any(axis=0)]
    at_an_end = ((varied == 0) | (varied == 1)).any(axis=1)
    return bool(at_an_end.any() and total.min() <= total[at_an_end].min() - _LEAST_BULGE)


def _read_weights(weights: Any, schema: Schema) -> Array:
    names = list(schema.objectives)
    if not isinstance(weights, Mapping) and hasattr(weights, "keys"):
        weights = dict(weights)
    if not isinstance(weights, Mapping):
        if np.shape(weights) != (len(names),):
            raise ValueError(
                f"weights must be a dict by name, or one number for each of {names}, "
                f"got {weights!r}."
            )
        weights = dict(zip(names, weights, strict=True))
    shares = np.zeros(len(names))
    for name, weight in weights.items():
        column = position(name, names, "weights")
        _WEIGHT.check(f"The weight of {name!r}", weight)
        shares[column] = weight
    if not shares.any():
        raise ValueError(f"At least one weight must be above 0, got {weights!r}.")
    return shares / shares.max()


def _read_limits(limits: Any, schema: Schema) -> Array:
    """Return the most that each minimised output may be."""
    ceilings = np.array([np.inf] * schema.n_obj + [0.0] * schema.n_constr)
    if limits is not None and not isinstance(limits, Mapping):
        raise ValueError(f"limits must be a dict of objective to worst value, got {limits!r}.")
    for name, limit in (limits or {}).items():
        column = position(name, schema.outputs, "limits")
        _LIMIT.check(f"The limit on {name!r}", limit)
        ceilings[column] = limit * schema.signs[column]
    return ceilings


def _within(schema: Schema, answer: Answer, ceilings: Array, confidence: float | None) -> Array:
    """Mark the rows that keep every limit, or say how near they come."""
    limited = np.flatnonzero(np.isfinite(ceilings))
    values = answer.mean
    if confidence is not None:
        if not len(limited):
            raise ValueError("confidence applies to limits and constraints, and there are none.")
        values = values + margins(answer.se, answer.dof, confidence)
        if np.isnan(values[:, limited]).any(axis=1).all():
            raise ValueError(
                "confidence needs standard errors, and this result has none. "
                "Choose from confirm(result, problem)."
            )
    keeps = values[:, limited] <= ceilings[limited]
    if keeps.all(axis=1).any():
        return np.asarray(keeps.all(axis=1))
    reasons = []
    for column, count in zip(limited, keeps.sum(axis=0), strict=True):
        sign = schema.signs[column]
        reasons.append(
            f"{schema.outputs[column]!r} {'<=' if sign > 0 else '>='} {sign * ceilings[column]:g} "
            f"holds for {count} of {len(values)}, "
            f"and the best is {sign * np.nanmin(values[:, column]):.4g}"
        )
    how = "" if confidence is None else f" with confidence {confidence}"
    raise ValueError(f"No solution keeps every limit{how}: {'; '.join(reasons)}. Loosen a limit.")

"""Choosing one solution of a result."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymoo.decomposition.asf import ASF

from mosimopt.core.dominance import is_feasible, nondominated
from mosimopt.core.limits import Limit
from mosimopt.core.names import position
from mosimopt.core.parameters import NONE, Rule, number
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer
from mosimopt.core.types import Array
from mosimopt.results.summary import output_estimates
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
    all_limits = _read_limits(limits, schema)
    (number(0.5, 1) | NONE).check("confidence", confidence)

    feasible = is_feasible(answer.mean, schema.n_obj)
    if not feasible.any():
        raise ValueError("There is nothing to choose from: the result has no feasible solution.")
    F = answer.mean[:, : schema.n_obj]
    front = F[feasible][nondominated(F[feasible])]
    ideal, span = front.min(axis=0), np.ptp(front, axis=0)
    span[span == 0] = 1
    rows = np.flatnonzero(feasible)
    rows = rows[_within(schema, answer.take(rows), all_limits, confidence)]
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


def _read_limits(given: Any, schema: Schema) -> list[Limit]:
    """Return the problem's limits and the given ones, by output."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"limits must be a dict of objective to worst value, got {given!r}.")
    limits = list(schema.limits)
    for name, bound in (given or {}).items():
        column = position(name, schema.outputs, "limits")
        _LIMIT.check(f"The limit on {name!r}", bound)
        own = [limit for limit in schema.limits if limit.column == column]
        if column >= schema.n_obj and len(own) > 1:
            raise ValueError(
                f"{name!r} is limited on both sides, so {bound!r} could be either. Filter the rows "
                "of to_frame() instead."
            )
        sign = schema.signs[column] if column < schema.n_obj else own[0].sign
        if column >= schema.n_obj and own == [Limit(name, column)]:  # a gap takes another margin
            limits.remove(own[0])
        limits.append(Limit(name, column, "<=" if sign > 0 else ">=", float(bound)))
    return sorted(limits, key=lambda limit: limit.column)


def _within(schema: Schema, answer: Answer, limits: list[Limit], confidence: float | None) -> Array:
    """Mark the rows that keep every limit, or say how near they come."""
    if not limits:
        if confidence is not None:
            raise ValueError("confidence applies to limits and constraints, and there are none.")
        return np.ones(len(answer.X), dtype=bool)
    outputs, se, _ = output_estimates(schema, answer)
    columns, signs = [limit.column for limit in limits], np.array([limit.sign for limit in limits])
    worst = outputs[:, columns]
    if confidence is not None:
        worst = worst + signs * margins(se[:, columns], answer.dof, confidence)
        if np.isnan(worst).any(axis=1).all():
            raise ValueError(
                "confidence needs standard errors, and this result has none. "
                "Choose from confirm(result, problem)."
            )
    keeps = np.column_stack([limit.gap(worst[:, i]) <= 0 for i, limit in enumerate(limits)])
    if keeps.all(axis=1).any():
        return np.asarray(keeps.all(axis=1))
    best = signs * np.nanmin(signs * worst, axis=0)
    reasons = [
        f"{limit} holds for {count} of {len(worst)}, and the best is {value:.4g}"
        for limit, count, value in zip(limits, keeps.sum(axis=0), best, strict=True)
    ]
    how = "" if confidence is None else f" with confidence {confidence}"
    raise ValueError(f"No solution keeps every limit{how}: {'; '.join(reasons)}. Loosen a limit.")

"""All linear rules of a problem, split into blocks of variables that share no rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

from mosimopt.core.box import Box
from mosimopt.core.rules.block import Block
from mosimopt.core.rules.parsing import Comparison
from mosimopt.core.rules.polytope import Polytope, Undecided
from mosimopt.core.types import Array

#: Rounding may break a rule by this share of the size of its terms. An equality of reals, and a
#: rule on a log scale, may also be off by this share of the terms' ranges.
_ROUNDING, _LOOSE_ROUNDING = 2e-14, 1e-11
#: A rule that is kept exactly still counts as kept.
_LEAST_TOLERANCE = 1e-300


@dataclass(frozen=True, eq=False)
class _Row:
    """A comparison over the coordinates ``z`` of :class:`Polytope`, in exact numbers."""

    coefficients: dict[int, Fraction]
    bound: Fraction
    is_strict: bool
    tolerance: float


class LinearRules:
    """Checks, draws and repairs points of a box. Only the variables in a rule are touched.

    The comparisons name numeric variables that are always active.
    """

    def __init__(self, box: Box, comparisons: Sequence[Comparison]) -> None:
        self.comparisons = comparisons
        named = {name for comparison in comparisons for name in comparison.coefficients}
        free = [box.variables[i] for i in box.free]
        self._columns = np.array([j for j, v in enumerate(free) if str(v.name) in named], dtype=int)
        self._variables = variables = [free[j] for j in self._columns]
        self._logs = [(k, v) for k, v in enumerate(variables) if v.log]
        is_integer = np.array([v.is_discrete for v in variables], dtype=bool)
        # With values in the place of logarithms, X is origin + scale * z.
        self._origin = np.array([v.low if v.log else v.axis.low for v in variables], dtype=float)
        self._end = np.array([v.high if v.log else v.axis.high for v in variables], dtype=float)
        self._scale = np.where(is_integer, 1.0, self._end - self._origin)
        rows = [self._row(box, comparison) for comparison in comparisons]
        self.polytope = p = self._polytope(rows, is_integer)
        is_real = (p.A[:, ~is_integer] != 0).any(axis=1) & ~p.is_equality
        self._allowed = np.where(p.is_strict, -1, 1) * p.tolerance
        # A point is repaired sooner than it is refused, so that rounding cannot make it invalid.
        self._safe = np.where(p.is_strict, -2, np.where(is_real, 0, 0.5)) * p.tolerance
        self._blocks = self._split(rows)

    def excess(self, X: Array) -> Array:
        """Return by how much each point breaks each comparison. It is kept at 0 or less."""
        return self._excess(self._to_z(X)) - self._allowed

    def residuals(self, X: Array) -> Array:
        """Return each comparison's left side less its right, scaled by its largest coefficient."""
        return self._to_z(X) @ self.polytope.A.T - self.polytope.b

    def redraw(self, X: Array, rng: np.random.Generator) -> Array:
        """Return the points with the variables in rules drawn uniformly from the valid values."""
        Z = np.empty((len(X), len(self._columns)))
        for _, columns, block in self._blocks:
            Z[:, columns] = block.sample(len(X), rng)
        return self._moved(X, Z, np.ones(Z.shape, dtype=bool))

    def repair(self, X: Array, parents: Array | None, rng: np.random.Generator) -> Array:
        """Return each point, or a valid one near it. ``parents`` are as in :meth:`Block.repair`."""
        old = self._to_z(X)
        broken: Array = self._excess(old) > self._safe
        if not broken.any():
            return X
        Z, starts = old.copy(), None if parents is None else self._to_z(parents)
        is_hit = np.asarray(broken.any(axis=0)).tolist()
        for rules, columns, block in self._blocks:
            if any(is_hit[rule] for rule in rules):
                part = np.flatnonzero(broken[:, rules].any(axis=1))[:, None], columns
                Z[part] = block.repair(Z[part], None if starts is None else starts[part], rng)
        return self._moved(X, Z, old != Z)

    def may_hold(self, X: Array, is_set: Array) -> Array:
        """Tell whether the rules can still hold, given only the columns of X that are set."""
        p, is_open = self.polytope, ~is_set[self._columns]
        residuals = np.where(is_open, 0, self._to_z(X)) @ p.A.T - p.b
        least = residuals + np.minimum(p.A, 0) @ (p.top * is_open)
        most = residuals + np.maximum(p.A, 0) @ (p.top * is_open)
        return ((least <= p.tolerance) & (~p.is_equality | (most >= -p.tolerance))).all(axis=1)

    def _excess(self, Z: Array) -> Array:
        p = self.polytope
        residuals = Z @ p.A.T - p.b
        return np.abs(residuals, out=residuals, where=p.is_equality)

    def _to_z(self, X: Array) -> Array:
        values = X[:, self._columns]
        for k, v in self._logs:
            values[:, k] = v.from_axis(values[:, k])
        return (values - self._origin) / self._scale

    def _moved(self, X: Array, Z: Array, where: Array) -> Array:
        values = np.minimum(self._origin + self._scale * Z, self._end)
        for k, v in self._logs:
            values[:, k] = v.to_axis(values[:, k])
        X = X.copy()
        X[:, self._columns] = np.where(where, values, X[:, self._columns])
        return X

    def _row(self, box: Box, comparison: Comparison) -> _Row:
        place = {v: k for k, v in enumerate(self._variables)}
        by_name = {str(v.name): v for v in box.variables}
        coefficients, bound, size = {}, comparison.bound, abs(comparison.bound)
        for name, coefficient in comparison.coefficients.items():
            v = by_name[name]
            low, high = Fraction(repr(v.low)), Fraction(repr(v.high))
            bound -= coefficient * low
            size += abs(coefficient) * max(abs(low), abs(high))
            if v in place:
                unit = Fraction(repr(v.step or 1)) if v.is_discrete else high - low
                coefficients[place[v]] = coefficient * unit
        has_reals = any(not self._variables[k].is_discrete for k in coefficients)
        tolerance = _ROUNDING * float(size)
        if has_reals and (comparison.sense == "==" or self._logs):
            tolerance += _LOOSE_ROUNDING * float(sum(map(abs, coefficients.values())))
        if has_reals or comparison.sense == "==":
            return _Row(coefficients, bound, comparison.sense == "<", tolerance)
        # The left side is a multiple of some unit, so the bound can move to one too.
        values = coefficients.values()
        numerator = math.gcd(*(value.numerator for value in values)) or 1
        unit = Fraction(numerator, math.lcm(*(value.denominator for value in values)))
        multiple = (
            math.ceil(bound / unit) - 1
            if comparison.sense == "<"
            else (bound + Fraction(tolerance)) // unit
        )
        if comparison.sense == "<" and unit < 4 * tolerance:
            return _Row(coefficients, bound, True, tolerance)
        return _Row(coefficients, multiple * unit, False, tolerance)

    def _polytope(self, rows: Sequence[_Row], is_integer: Array) -> Polytope:
        A = np.zeros((len(rows), len(self._columns)))
        for i, row in enumerate(rows):
            A[i, list(row.coefficients)] = [float(value) for value in row.coefficients.values()]
        size = np.abs(A).max(axis=1, initial=0)
        size[size == 0] = 1
        return Polytope(
            A=A / size[:, None],
            b=np.array([float(row.bound) for row in rows]) / size,
            is_equality=np.array([c.sense == "==" for c in self.comparisons], dtype=bool),
            is_strict=np.array([row.is_strict for row in rows], dtype=bool),
            tolerance=np.array([row.tolerance for row in rows]) / size + _LEAST_TOLERANCE,
            top=(self._end - self._origin) / self._scale,
            is_integer=is_integer,
        )

    def _split(self, rows: Sequence[_Row]) -> list[tuple[list[int], Array, Block]]:
        """Return each block with the numbers of its rules and of its columns."""
        p, uses = self.polytope, self.polytope.A != 0
        for i in np.flatnonzero(~uses.any(axis=1)).tolist():
            if not p.rows(np.array([i])).contains(np.zeros((1, len(p.top))))[0]:
                raise self._contradiction([i])
        log_shift = np.where([v.log for v in self._variables], self._origin / self._scale, np.nan)
        n_blocks, labels = connected_components(uses.T @ uses, directed=False)
        blocks = []
        for columns in (np.flatnonzero(labels == label) for label in range(n_blocks)):
            rules = np.flatnonzero(uses[:, columns].any(axis=1))
            equalities = [
                [rows[i].coefficients.get(k, Fraction(0)) for k in columns]
                for i in rules[p.is_equality[rules]]
            ]
            try:
                block = Block(p.rows(rules).columns(columns), equalities, log_shift[columns])
                if not len(block.pool):
                    raise self._contradiction(self._conflict(rules.tolist()))
            except Undecided:
                raise ValueError(
                    f"The rules {self._texts(rules.tolist())} are too hard an integer program: no "
                    "design was found that keeps them. List the valid designs in a DesignSet."
                ) from None
            blocks.append((rules.tolist(), columns, block))
        return blocks

    def _conflict(self, rules: list[int]) -> list[int]:
        """Drop every rule that the contradiction does not need (the deletion filter)."""
        for rule in list(rules):
            rest = [other for other in rules if other != rule]
            cost = np.zeros(len(self._columns))
            if rest and self.polytope.rows(np.array(rest)).solve(cost) is None:
                rules = rest
        return rules

    def _contradiction(self, rules: Sequence[int]) -> ValueError:
        texts = self._texts(rules)
        if len(texts) == 1:
            return ValueError(f"No design within the bounds keeps the rule {texts[0]!r}.")
        return ValueError(
            f"The rules {texts} contradict each other: no design within the bounds keeps them all."
        )

    def _texts(self, rules: Sequence[int]) -> list[str]:
        return list(dict.fromkeys(self.comparisons[i].text for i in rules))

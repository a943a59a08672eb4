"""The problem's outputs as the search keeps them: which are exact, and what limits they have."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.models.observations import Observations
from mosimopt.models.support import Support
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.statistics.description import Description
from mosimopt.statistics.intervals import LEAST_EVENTS, USUAL_ALPHA, unseen_rate

#: The step of a finite difference in a real variable, in the unit cube.
_DIFFERENCE_STEP = 1e-3


class Outputs:
    """The objectives, and the simulated outputs that have limits, with their observations.

    An output has one column however many limits it has. A limit on a formula is a rule of the
    space, and so needs none.

    Attributes
    ----------
    data : Observations
    names, signs : list, ndarray
        Each column's name, and the factor that gives it the user's sign.
    limited, directions, limits : ndarray
        For each limit, its column, 1 if that must be low or -1 if high, and its value.
    """

    def __init__(self, schema: Schema, cube: Cube) -> None:
        self._schema, self._cube = schema, cube
        self._kept = np.flatnonzero(
            ~schema.is_exact | (np.arange(len(schema.outputs)) < schema.n_obj)
        )
        self.names, self.signs = [schema.outputs[k] for k in self._kept], schema.signs[self._kept]
        self._description = Description.declared_in(schema, self.names)
        declared = np.sort(self._description.declared * self.signs, axis=0)
        self.data = Observations(cube.n_var, len(self._kept), schema.is_exact[self._kept], declared)
        limits = [limit for limit in schema.limits if not schema.is_exact[limit.column]]
        columns = np.array([limit.column for limit in limits], dtype=int)
        self.limited = np.searchsorted(self._kept, columns)
        self.directions = schema.signs[columns] * [limit.sign for limit in limits]
        self.limits = schema.signs[columns] * [limit.last_allowed for limit in limits]
        for k, limit in zip(self.limited, self.limits.tolist(), strict=True):
            self.data.thresholds[k].append(limit)

    def columns(self, outputs: Array) -> Array:
        """Return the search's columns of the problem's minimised outputs."""
        return outputs[:, self._kept]

    def widened(self, columns: Array) -> Array:
        """Return the search's columns among all the problem's outputs, the others as 0."""
        outputs = np.zeros((len(columns), len(self._schema.outputs)))
        outputs[:, self._kept] = columns
        return outputs

    def to_values(self, X: Array, mean: Array, se: Array) -> tuple[Array, Array]:
        """Return the estimates of the search's columns as the values of an ``Answer``."""
        schema = self._schema
        outputs = schema.with_formulas(self.widened(mean), schema.formula_values(X))
        return schema.to_values(outputs), self.widened(se)[:, schema.output_of]

    def without_events(self) -> Array:
        """Mark the simulated outputs that were 0 in every call, or 1, as rare events would be."""
        least, greatest = self.data.extremes
        return (least == greatest) & np.isin(self.signs * least, (0, 1)) & ~self.data.is_exact

    def unseen(self) -> Array:
        """Return how far rare events could move each mean, where too few were seen to model them.

        That is so for an output with two values, one of them rare, or with only 0 or only 1.
        """
        data = self.data
        reach = self.without_events() * unseen_rate(data.n_streams, USUAL_ALPHA)
        for k in np.flatnonzero(~data.is_exact):
            values, counts = np.unique(data.raw_values[:, k], return_counts=True)
            if len(values) == 2 and counts.min() < LEAST_EVENTS <= counts.max():
                points = data.point[data.raw_values[:, k] == values[counts.argmin()]]
                is_fixed = (np.bincount(points, minlength=len(data.n)) == data.n) & (data.n > 1)
                reach[k] = (
                    np.ptp(values) * unseen_rate(data.n_streams, USUAL_ALPHA) * (not is_fixed.any())
                )
        return reach

    def bounds(self) -> Array:
        """Return the limits in standard units. An output gets its unit when it first varies."""
        return self.data.standardise(self.limits, self.limited)

    def ranges(self, supports: Sequence[Support]) -> tuple[Array, Array]:
        """Return the least and greatest mean that each column can have, going by its values.

        Those are the ends of its support, or failing that of its description.
        """
        data = self.data
        least, greatest = data.extremes
        ends = self._description.given(data.raw_values * self.signs).ends
        low, high = np.sort(ends * self.signs, axis=0)
        for k, support in enumerate(supports):
            low[k] = least[k] if support.low > -np.inf else low[k]
            high[k] = greatest[k] if support.high < np.inf else high[k]
        return np.where(data.is_exact, -np.inf, low), np.where(data.is_exact, np.inf, high)

    def exact(self, U: Array) -> Array:
        """Return the objectives that are formulas, in standard units."""
        return self._exact_at(self._cube.points(U))

    def exact_gradients(self, U: Array) -> Array:
        """Return the gradients of :meth:`exact` by finite differences, by point, output, variable.

        A difference may reach a design that breaks a rule. It is 0 if a formula fails there.
        """
        cube, here = self._cube, self.exact(U)
        gradients = np.zeros((*here.shape, len(cube.ordered)))
        for place, j in enumerate(cube.ordered):
            step = np.where(U[:, j] < 0.5, 1, -1) * max(cube.cell[j], _DIFFERENCE_STEP)
            moved = U.copy()
            moved[:, j] += step
            with suppress(ValueError), np.errstate(all="ignore"):
                there = self._exact_at(self._schema.space.box_points(moved))
                gradients[:, :, place] = (there - here) / step[:, None]
        return gradients

    def _exact_at(self, X: Array) -> Array:
        schema, columns = self._schema, np.flatnonzero(self.data.is_exact)
        points = schema.space.decode(X)
        values = [[*map(schema.formulas[schema.outputs[k]], points)] for k in columns]
        return self.data.standardise(np.transpose(values) * schema.signs[columns], columns)

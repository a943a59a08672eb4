"""The probability that moving one design's mean changes the observed Pareto set.

One rule covers the three cases of Branke and Zhang (2015, Sections 3.1 and 3.2). A design
outside the set changes it by becoming feasible and escaping every member. A member changes it by
becoming infeasible or dominated, by dominating another member, or by letting go of a design that
it alone dominated.
"""

import numpy as np

from mosimopt.core.dominance import dominates, feasible_front, is_feasible
from mosimopt.core.types import Array
from mosimopt.optimizers.selection.orthants import log_union, open_corners
from mosimopt.statistics.student import Student

#: Past two objectives, a design is compared with at most this many members of the set.
NEAREST = 50
_FIRST_WINDOW = 12
_TOLERANCE = 1e-6
_LEAST_BY_SUBTRACTION = 1e-6
_ROWS_AT_ONCE = 256


def log_change_probability(
    means: Student, n_obj: int, margin: Array, n_best: int | None = None
) -> Array:
    """Return each design's log probability of changing the set while the others stay put.

    ``means`` is the distribution of the new means, centred on the present ones: objectives, then
    constraints. Every boundary is moved away by ``margin``, one number an objective. With
    ``n_best``, a design that cannot be among that many likeliest may get a lower bound.
    """
    members = feasible_front(means.centre, n_obj)
    objectives = means.columns(slice(n_obj))
    if n_obj == 1:  # a constant second objective changes nothing
        centre, scale = (np.pad(a, ((0, 0), (0, 1))) for a in (objectives.centre, objectives.scale))
        objectives, margin = Student(centre, scale, means.dof), np.append(margin, 0.0)
    feasible = is_feasible(means.centre, n_obj)
    front = (_Staircase if n_obj <= 2 else _Surface)(objectives, members, feasible, margin)
    holds, breaks = _log_feasibility(means.columns(slice(n_obj, None)))
    breaks[~members] = -np.inf

    result = np.empty(len(members))
    rows, window = np.arange(len(members)), _FIRST_WINDOW
    rank = min(n_best or len(rows), len(rows))
    while len(rows):
        low, high = np.logaddexp(breaks[rows], holds[rows] + front.bounds(rows, window))
        result[rows] = np.minimum(low, 0.0)
        rows = rows[(high > low + _TOLERANCE) & (high >= np.partition(result, -rank)[-rank])]
        window *= 3
    return result


def _log_feasibility(constraints: Student) -> tuple[Array, Array]:
    """Return the log probabilities that all constraints will hold, and that one will not."""
    n, n_constr = constraints.centre.shape
    if not n_constr:
        return np.zeros(n), np.full(n, -np.inf)
    zero = np.zeros((1, n_constr))
    holds = constraints.log_below(zero, inclusive=True)[:, 0]
    breaks = (-constraints).log_below(zero, inclusive=False)[:, 0]
    breaks[:, 1:] += holds.cumsum(axis=1)[:, :-1]  # the first one to break
    return holds.sum(axis=1), np.logaddexp.reduce(breaks, axis=1)


class _Front:
    """The observed Pareto set, sorted by the first objective, and each design's ways to change it.

    Methods return bounds on log probabilities, of shape (2, rows): the lower, then the upper.
    """

    def __init__(self, means: Student, members: Array, feasible: Array, margin: Array) -> None:
        self.means, self.members, self.margin = means, members, margin
        order = np.flatnonzero(members)
        order = order[np.argsort(means.centre[order, 0])]
        self.points = means.centre[order]
        self.place = np.zeros(len(members), dtype=int)
        self.place[order] = np.arange(len(order))

        outside = np.flatnonzero(~members)
        beaten = dominates(self.points, means.centre[outside, None])
        alone = feasible[outside] & (beaten.sum(axis=1) == 1)
        #: A member keeps dominating what it alone dominates while it stays below its ceiling.
        self.ceilings = np.full(self.points.shape, np.inf)
        np.minimum.at(self.ceilings, beaten[alone].nonzero()[1], means.centre[outside[alone]])
        self.unbeaten = np.zeros(len(members), dtype=bool)
        self.unbeaten[outside] = ~beaten.any(axis=1)

    def bounds(self, rows: Array, window: int) -> Array:
        """Bound the log probability of a change, given that the design is then feasible."""
        result = np.tile(np.where(self.unbeaten[rows], 0.0, -np.inf), (2, 1))
        if not len(self.points):
            return result
        moves, inside = self.means.scale[rows].any(axis=1), self.members[rows]
        for chosen, bound in ((moves & inside, self._upset), (moves & ~inside, self._escape)):
            positions = np.flatnonzero(chosen)
            for start in range(0, len(positions), _ROWS_AT_ONCE):
                part = positions[start : start + _ROWS_AT_ONCE]
                result[:, part] = bound(rows[part], window)
        return result

    def _upset(self, rows: Array, window: int) -> Array:
        """Section 3.1: a member falls behind another or past its ceiling, or overtakes another."""
        means, place = self.means.take(rows), self.place[rows]
        ceiling = self.ceilings[place, None] + self.margin
        ahead, behind, n_covers = self._rivals(means, place, window)
        past = (-means).log_below(-ceiling, inclusive=False)
        half_spaces = np.where(np.eye(past.shape[2], dtype=bool), past, 0.0)
        falls = (-means).log_below(-ahead - self.margin, inclusive=True)
        overtakes = means.log_below(np.minimum(behind - self.margin, ceiling), inclusive=True)
        return np.logaddexp(
            _bracket(np.concatenate([half_spaces, falls], axis=1), n_covers),
            _bracket(overtakes, n_covers),
        )

    def _rivals(self, means: Student, place: Array, window: int) -> tuple[Array, Array, int]:
        """Return the points to fall behind, those to overtake, and how many of each are covers."""
        raise NotImplementedError

    def _escape(self, rows: Array, window: int) -> Array:
        """Section 3.2: a design outside the set comes to be dominated by no member."""
        raise NotImplementedError

    def _others(self, place: Array, numbers: Array) -> Array:
        """Return members by their numbers in the front without the one at ``place``."""
        return self.points[numbers + (numbers >= place[:, None])]


class _Staircase(_Front):
    """Two objectives. A window of steps is summed, and one *cover* each side bounds the rest."""

    def _rivals(self, means: Student, place: Array, window: int) -> tuple[Array, Array, int]:
        numbers, n_covers = _window(place, window, len(self.points) - 1)
        ahead = self._others(place, numbers)
        return _covered(ahead, n_covers, -np.inf), _covered(ahead, n_covers, np.inf), n_covers

    def _escape(self, rows: Array, window: int) -> Array:
        means = self.means.take(rows)
        x, y = (self.points - self.margin).T
        corners = np.column_stack([np.append(x, np.inf), np.append(np.inf, y)])
        middle = (x.searchsorted(means.centre[:, 0]) + (-y).searchsorted(-means.centre[:, 1])) // 2
        numbers, n_covers = _window(middle, window, len(corners))
        near = _covered(corners[numbers], n_covers, np.inf)
        return _bracket(means.log_below(near, inclusive=False), n_covers)


def _window(middle: Array, size: int, total: int) -> tuple[Array, int]:
    """Return the numbers of the steps around each middle, and how many covers they need."""
    if size >= total:
        return np.arange(total)[None], 0
    return np.clip(middle - size // 2, 0, total - size)[:, None] + np.arange(size), 2


def _covered(steps: Array, n_covers: int, far: float) -> Array:
    """Append two orthants, opening away from ``far``, that hold all those beyond the steps."""
    if not n_covers:
        return steps
    covers = steps[:, [0, -1] if far > 0 else [-1, 0]]
    covers[:, [0, 1], [1, 0]] = far
    return np.concatenate([steps, covers], axis=1)


def _bracket(sides: Array, n_covers: int) -> Array:
    """Return the log probability of a union without the covers at its end, and with them."""
    high = log_union(sides)
    return np.array([log_union(sides[:, :-n_covers]) if n_covers else high, high])


class _Surface(_Front):
    """Three or more objectives. Exact while a design has at most ``NEAREST`` members to meet."""

    def _rivals(self, means: Student, place: Array, window: int) -> tuple[Array, Array, int]:
        others = self._others(place, np.arange(len(self.points) - 1)[None])
        return -_likeliest(-means, -others), _likeliest(means, others), 0

    def _escape(self, rows: Array, window: int) -> Array:
        means = self.means.take(rows)
        near = -_likeliest(-means, self.margin - self.points[None])
        below = means.log_below(near, inclusive=False)
        with np.errstate(divide="ignore"):
            chance = -np.expm1(log_union(np.log(-np.expm1(below))))
        result = np.log(np.maximum(chance, _LEAST_BY_SUBTRACTION))
        small = np.flatnonzero(chance < _LEAST_BY_SUBTRACTION)
        if len(self.points) > NEAREST:  # it has at least to escape its surest dominator
            surest = np.logaddexp.reduce(below[small], axis=2).min(axis=1)
            result[small] = np.minimum(result[small], surest)
        elif len(small):
            corners = open_corners(self.points)
            below = np.pad(below[small], ((0, 0), (0, 1), (0, 0)))
            result[small] = log_union(below[:, corners, np.arange(corners.shape[1])])
        return np.array([result, result])


def _likeliest(means: Student, corners: Array) -> Array:
    """Keep, for each row, the ``NEAREST`` corners that it is likeliest to fall below."""
    if corners.shape[1] <= NEAREST:
        return corners
    z = means.scores(corners, inclusive=True)
    # About minus the log probability where that is large, and still falling where it is not.
    remoteness = (np.clip(z - 1, -1e100, 0) ** 2).sum(axis=2) - np.minimum(z.min(axis=2), 1e100)
    kept = np.argpartition(remoteness, NEAREST, axis=1)[:, :NEAREST]
    return np.take_along_axis(np.broadcast_to(corners, z.shape), kept[:, :, None], axis=1)

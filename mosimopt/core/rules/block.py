"""Sampling and repair for a group of variables that linear rules tie together."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mosimopt.core.rules.lattice import Stepper, kernel_basis, short_moves
from mosimopt.core.rules.polytope import Polytope
from mosimopt.core.rules.projection import Projection
from mosimopt.core.rules.walk import Walk
from mosimopt.core.types import Array

#: Sampling is by rejection if so many of so many points of the box are valid.
_LEAST_ACCEPTED, _N_TRIALS = 100, 4000
#: A lattice of up to so many points, valid or not, is listed whole.
_MAX_LISTED = 4000
#: Otherwise so many valid points are kept, as starts for walks and for repairs.
_POOL_SIZE = 500
#: The walks that make the pool begin at so many solutions of the integer program.
_N_STARTS = 8
#: Steps for each variable: to make the pool, up to a limit, and to draw a new point from it.
_BURN_IN, _MAX_BURN_IN, _THINNING = 60, 3000, 3
#: Vertices are found by projecting so many points from so far away.
_N_VERTICES, _FAR = 200, 30.0
_MAX_DIRECTIONS = 2000
#: In a repair, a coordinate that the proposal has changed is kept this much more firmly. Weights
#: vary by up to this factor, so that the change is not always made up for in the same place.
_CHANGE_WEIGHT, _WEIGHT_JITTER = 10.0, 0.5


class Block:
    """The valid points of one polytope. ``pool`` is empty if none was found.

    ``equalities`` has the exact rows of the equalities. ``log_shift`` is as in :class:`Walk`.
    """

    def __init__(
        self, polytope: Polytope, equalities: Sequence[Sequence[Fraction]], log_shift: Array
    ) -> None:
        self.polytope, self._log_shift = polytope, log_shift
        self._has_reals, self._has_integers = (
            not polytope.is_integer.all(),
            polytope.is_integer.any(),
        )
        self._project = Projection(polytope)
        self._walk: Walk | None = None
        self._is_listed = not self._has_reals and np.log(polytope.top + 1).sum() <= np.log(
            _MAX_LISTED
        )
        if self._is_listed:
            self.pool = self._listed()
            return
        basis = kernel_basis(equalities, polytope.is_integer)
        moves = self._project.onto_equalities(short_moves(basis), moves=True)
        self._stepper = Stepper(polytope, moves)
        rng = np.random.default_rng(0)  # the pool belongs to the problem, and to no run
        trials = self._valid(self._in_box(_N_TRIALS, rng))
        self._acceptance = len(trials) / _N_TRIALS
        self.pool = trials[:_POOL_SIZE]
        if len(trials) < _LEAST_ACCEPTED:
            self._start_walking(moves, len(basis), rng)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw valid points uniformly: exactly, or nearly so if they are too rare for rejection."""
        if self._is_listed:
            weight = np.exp(-np.nansum(np.log(self.pool + self._log_shift), axis=1))
            return self.pool[rng.choice(len(self.pool), n, p=weight / weight.sum())]
        if self._walk is not None:
            starts = self.pool[np.resize(rng.permutation(len(self.pool)), n)]
            n_steps = _THINNING * len(self._log_shift)
            Z = self._walk(starts, n_steps, rng)
            if (rounded := ~self.polytope.contains(Z)).any():
                Z[rounded] = self.repair(Z[rounded], starts[rounded], rng)
            return Z
        found = self.pool[:0]
        while len(found) < n:
            n_trials = min(
                int(2 * (n - len(found)) / self._acceptance), _N_TRIALS**2 // _LEAST_ACCEPTED
            )
            found = np.vstack([found, self._valid(self._in_box(n_trials, rng))])
        return found[:n]

    def repair(self, Z: Array, parents: Array | None, rng: np.random.Generator) -> Array:
        """Return valid points near broken ones. ``parents`` are the valid ones they came from."""
        if not self._has_reals:
            return self._approach(Z, parents, rng)
        repaired = self._project(Z)
        bad = np.flatnonzero(~self.polytope.contains(repaired))
        if len(bad):
            repaired[bad] = self._approach(Z[bad], None if parents is None else parents[bad], rng)
        return repaired

    def _approach(self, targets: Array, parents: Array | None, rng: np.random.Generator) -> Array:
        """Start from a valid point and step towards each target: integers first, and then reals."""
        p = self.polytope
        weights = (1 + _WEIGHT_JITTER * rng.random(targets.shape)) / p.top**2
        if parents is not None:
            weights[targets != parents] *= _CHANGE_WEIGHT
        if parents is None or self._is_listed:
            distance = weights @ (self.pool**2).T - 2 * (weights * targets) @ self.pool.T
            parents = self.pool[distance.argmin(axis=1)]
        if self._is_listed or not self._has_integers:
            return parents
        Z = self._stepper.towards(parents, targets, weights)
        if self._has_reals:
            Z = self._project(np.where(p.is_integer, Z, targets))
        return np.where(p.contains(Z)[:, None], Z, parents)

    def _valid(self, Z: Array) -> Array:
        return Z[self.polytope.contains(Z)]

    def _listed(self) -> Array:
        shape = self.polytope.top.astype(int) + 1
        return self._valid(np.indices(shape).reshape(len(shape), -1).T.astype(float))

    def _in_box(self, n: int, rng: np.random.Generator) -> Array:
        """Draw points of the box, each variable evenly on its own scale."""
        top, is_integer = self.polytope.top, self.polytope.is_integer
        u, half = rng.random((n, len(top))), 0.5 * is_integer
        Z = u * (top + is_integer) - half
        if (is_log := ~np.isnan(self._log_shift)).any():
            low, high = (self._log_shift - half)[is_log], (self._log_shift + top + half)[is_log]
            Z[:, is_log] = low * (high / low) ** u[:, is_log] - self._log_shift[is_log]
        return np.clip(np.where(is_integer, Z.round(), Z), 0, top)

    def _start_walking(self, moves: Array, n_basic: int, rng: np.random.Generator) -> None:
        """Fill the pool by long walks, from mixtures of vertices that share their integers."""
        p, d = self.polytope, len(self._log_shift)
        starts, directions = [], [self._project.basis.T @ self._project.basis]
        for _ in range(_N_STARTS if self._has_integers else 1):
            if (solution := p.solve(rng.standard_normal(d) / p.top)) is None:
                break
            if len(vertices := self._vertices(solution, rng)):
                starts.append(rng.dirichlet(np.ones(len(vertices)), _POOL_SIZE) @ vertices)
                starts[-1][:, p.is_integer] = solution[p.is_integer]
                first, second = vertices[rng.integers(len(vertices), size=(2, _MAX_DIRECTIONS))]
                directions.append(first - second)
        if not starts:
            return
        axes, edges = (_nonzero(lines) for lines in (directions[0], np.vstack(directions[1:])))
        edges = edges[rng.permutation(len(edges))[:_MAX_DIRECTIONS]]
        # Edges suit a simplex, and the coordinates' own axes a polytope that is more like a box.
        lines = np.vstack([edges, np.resize(axes, (max(len(axes), len(edges) // 2), d))])
        self._walk = Walk(p, lines, moves, n_basic, self._log_shift)
        Z = rng.permutation(np.vstack(starts))[:_POOL_SIZE]
        Z = self._walk(Z, min(_BURN_IN * d, _MAX_BURN_IN), rng)
        self.pool = self._valid(self._project(Z) if self._has_reals else Z)

    def _vertices(self, point: Array, rng: np.random.Generator) -> Array:
        """Return distinct far corners of the reals' polytope, for a point's integers."""
        if not self._has_reals:
            return self._valid(point[None])
        away = rng.standard_normal((_N_VERTICES, len(point))) * ~self.polytope.is_integer
        # The second projection removes the rounding of the first, long one.
        Z = self._valid(self._project(self._project(point + _FAR * away)))
        return Z[np.sort(np.unique(Z.round(9), axis=0, return_index=True)[1])]


def _nonzero(lines: Array) -> Array:
    return lines[np.abs(lines).max(axis=1, initial=0) > 1e-9]

"""The nearest point of a polytope that has the same integers."""

import numpy as np
from scipy.linalg import null_space, pinv
from scipy.optimize import nnls

from mosimopt.core.rules.polytope import Polytope
from mosimopt.core.types import Array

#: A projection stays this far inside an inequality, so that the user's own arithmetic agrees.
_MARGIN, _MARGIN_IN_TOLERANCES = 1e-11, 20
#: The least-distance problem has no solution if its residual is this small.
_VANISHING = 1e-12
#: A coordinate this close to a bound is at that bound.
_DUST = 1e-14
_NNLS_STEPS = 20


class Projection:
    """Moves the real coordinates of points, by least-distance programming.

    That is one non-negative least squares problem a point (Lawson and Hanson 1974, Chapter 23), in
    the null space of the equalities.

    Attributes
    ----------
    basis : ndarray
        Orthonormal rows that span the moves of the real coordinates which keep the equalities.
    """

    def __init__(self, polytope: Polytope) -> None:
        self._polytope = p = polytope
        real = np.eye(len(p.top))[~p.is_integer]
        self._equalities = p.A[p.is_equality], p.b[p.is_equality]
        of_reals = self._equalities[0] @ real.T
        has_both = of_reals.size > 0
        self.basis = null_space(of_reals).T @ real if has_both else real
        self._correction = pinv(of_reals).T @ real if has_both else 0 * self._equalities[0]
        G, h = p.faces
        along = G @ self.basis.T
        movable = np.abs(along).max(axis=1, initial=0) > _VANISHING
        self._faces = G[movable], h[movable]
        self._system = np.vstack([-along[movable].T, np.zeros(movable.sum())])
        tolerance = np.r_[p.tolerance[~p.is_equality], np.zeros(2 * len(p.top))][movable]
        # Where the polytope is flat there is no room for a margin, and rounding needs a little.
        margin = _MARGIN * (tolerance > 0) + _MARGIN_IN_TOLERANCES * tolerance
        self._rounding = np.maximum(tolerance, _DUST) / 4
        self._margins = (margin, 0 * margin, -self._rounding / 2)

    def onto_equalities(self, Z: Array, *, moves: bool = False) -> Array:
        """Shift the reals of points, or of ``moves``, as little as the equalities need."""
        A, b = self._equalities
        return Z - (Z @ A.T - (0 if moves else b)) @ self._correction if len(b) else Z

    def __call__(self, Z: Array) -> Array:
        """Return the projections. Where the integers allow none, the point breaks a rule."""
        (G, h), top = self._faces, self._polytope.top
        Z = np.array(self.onto_equalities(Z))
        excess = Z @ G.T - h
        for row in np.flatnonzero((excess + self._margins[0] > 0).any(axis=1)):
            for margin in self._margins:
                move = self._shortest_move(excess[row] + margin)
                if move is not None and (excess[row] + G @ move <= self._rounding).all():
                    Z[row] += move
                    break
        return np.where(Z < _DUST, 0.0, np.where(top - _DUST < Z, top, Z))

    def _shortest_move(self, excess: Array) -> Array | None:
        size = excess.max()  # scaled to it, a tiny excess is removed as exactly as a large one
        if size <= 0:
            return np.zeros(self.basis.shape[1])
        system, target = self._system.copy(), np.zeros(len(self._system))
        system[-1], target[-1] = excess / size, 1.0
        try:
            weights, _ = nnls(system, target, maxiter=_NNLS_STEPS * len(excess))
        except RuntimeError:
            return None
        residual = system @ weights - target
        if -residual[-1] < _VANISHING:
            return None
        return (size * residual[:-1] / -residual[-1]) @ self.basis

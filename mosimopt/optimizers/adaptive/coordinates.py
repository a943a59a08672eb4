"""Extra coordinates for the models, which straighten ridges and valleys that run obliquely."""

import numpy as np

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.cube import Cube

_MAX_DIRECTIONS, _MAX_OFFSETS = 2, 4
_POWERS = np.arange(1, 4)[:, None]
_RIDGE = np.array([1e-4, 1e-5, 1e-5])


class Coordinates:
    """The cube's embedding, followed by two kinds of learned coordinate.

    A *direction* is a mixture of the variables along which the outputs bend most. An *offset* is a
    variable less its value on the Pareto set, taken as a cubic in the variables that move along
    the front. Both kinds are 0 until :meth:`learn` is called.

    Attributes
    ----------
    n_plain, n_learned : int
        The numbers of columns from the cube and after them.
    owner : ndarray
        The variable behind each column. A learned column counts as a variable of its own.
    """

    def __init__(self, cube: Cube, n_obj: int) -> None:
        self.cube, self.n_plain = cube, len(cube.owner)
        n = self.n_ordered = len(cube.ordered)
        self._movers = np.arange(min(n_obj - 1, max(n - 1, 0)))
        self._n_directions = min(_MAX_DIRECTIONS, max(n - 1, 0))
        self._n_offsets = min(_MAX_OFFSETS, n - len(self._movers)) if len(self._movers) else 0
        self.n_learned = self._n_directions + self._n_offsets
        self.owner = np.r_[cube.owner, cube.n_var + np.arange(self.n_learned)]
        self._mix = np.zeros((n, self.n_learned))
        self._bend = np.zeros((len(_POWERS) * len(self._movers), self.n_learned))

    def learn(self, gradients: Array, front: Array, conflict: Array) -> None:
        """Set the learned coordinates.

        Parameters
        ----------
        gradients : ndarray of shape (n_points, n_outputs, n_ordered)
            The models' gradients near the front.
        front : ndarray
            The points of the front.
        conflict : ndarray
            How strongly each column of the cube's embedding moves the objectives.
        """
        if not self.n_learned:
            return
        n, k = self.n_ordered, self._n_directions
        size = np.sqrt((gradients**2).sum(axis=2).mean(axis=0))[:, None] + 1e-30
        changes = ((gradients - gradients.mean(axis=0)) / size).reshape(-1, n)
        self._mix[:, :k] = np.linalg.eigh(changes.T @ changes)[1][:, ::-1][:, :k]
        if not self._n_offsets:
            return
        self._movers = np.argsort(-conflict[:n], kind="stable")[: len(self._movers)]
        E = self.cube.embed(front)[:, :n]
        B = self._powers(E)
        B -= B.mean(axis=0)
        ridge = np.diag(np.repeat(_RIDGE, len(self._movers)))
        curves = np.linalg.solve(B.T @ B / len(B) + ridge, B.T @ E / len(B))
        merit = (B @ curves).std(axis=0) * changes.std(axis=0)
        merit[self._movers] = -1
        followers = np.sort(np.argsort(-merit, kind="stable")[: self._n_offsets])
        self._mix[:, k:] = np.eye(n)[:, followers]
        self._bend[:, k:] = curves[:, followers]

    def __call__(self, U: Array) -> Array:
        """Return the coordinates of points of the cube."""
        E = self.cube.embed(U)
        return np.hstack([E, E[:, : self.n_ordered] @ self._mix - self._powers(E) @ self._bend])

    def pull_back(self, E: Array, gradient: Array) -> Array:
        """Turn a gradient by the coordinates into one by the ordered variables."""
        learned = gradient[:, self.n_plain :]
        result = gradient[:, : self.n_ordered] + learned @ self._mix.T
        slopes = _POWERS * E[:, None, self._movers] ** (_POWERS - 1)
        result[:, self._movers] -= ((learned @ self._bend.T).reshape(slopes.shape) * slopes).sum(
            axis=1
        )
        return result

    def _powers(self, E: Array) -> Array:
        t = E[:, self._movers]
        return np.hstack([t, t * t, t * t * t])

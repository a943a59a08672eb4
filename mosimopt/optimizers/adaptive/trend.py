"""The global part of a model: a quadratic, plus a spline along each of some directions."""

import numpy as np

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.settings import S

_MAX_PRODUCTS = 70
_MAX_SPLINES = 64


def n_directions(cube: Cube) -> int:
    """Return how many learned directions join the variables as coordinates of the models."""
    n = len(cube.ordered)
    return min(n - 1, S.ndir) if n > 1 else 0


class Trend:
    """Coordinates and basis functions that carry what is learned in one place to the whole space.

    Parameters
    ----------
    cube : Cube
    U : ndarray
        The points that matter most. They set the centre and the knots.
    conflict : ndarray
        How strongly each embedded column moves the objectives. Where there are too many products
        of two variables, those of the strongest are kept.
    directions : ndarray of shape (n_ordered, n_directions)
        Mixtures of the ordered variables along which the outputs bend most.

    Attributes
    ----------
    groups : ndarray of shape (n_functions, n_groups)
        Maps hyperparameters to the log of each function's prior deviation. The first four are
        the sizes of the linear, square, product and spline terms; the rest weigh each variable.
    """

    def __init__(self, cube: Cube, U: Array, conflict: Array, directions: Array):
        self.cube, self.directions = cube, directions
        n, k = directions.shape
        self.n_ordered, self.n_plain = n, len(cube.owner)
        self.owner = np.r_[cube.owner, cube.n_var + np.arange(k)]
        self.splined = np.r_[np.arange(n), self.n_plain + np.arange(k)]
        E = self.embed(U)
        self.centre = E.mean(axis=0)
        first, second = np.triu_indices(self.n_plain, 1)
        keep = np.flatnonzero(cube.owner[first] != cube.owner[second])
        merit = (conflict[first] + conflict[second])[keep]
        keep = keep[np.argsort(-merit, kind="stable")[:_MAX_PRODUCTS]]
        self.first, self.second = first[keep], second[keep]

        n_knots = int(np.clip(S.nspl // max(n + k, 1), 2, 10))
        edges = np.quantile(E[:, self.splined], np.linspace(0, 1, 2 * n_knots + 1), axis=0)
        edges = 0.95 * edges + 0.05 * np.linspace(-0.5, 0.5, len(edges))[:, None]
        self.knots = edges[1::2]
        self.rounding = (S.rounding * (edges[2::2] - edges[:-2:2])) ** 2
        self.level = np.sqrt((self.centre[self.splined] - self.knots) ** 2 + self.rounding)

        own = np.eye(cube.n_var + k)[self.owner]
        products = 0.5 * (own[self.first] + own[self.second])
        blocks = [own[: self.n_plain], own[:n], products, np.tile(own[self.splined], (n_knots, 1))]
        kind = np.repeat(np.arange(4), [len(block) for block in blocks])
        weights = np.vstack(blocks)
        is_spline = (kind == 3)[:, None]
        self.groups = np.hstack([np.eye(4)[kind], weights * ~is_spline, weights * is_spline])

    def embed(self, U: Array) -> Array:
        """Return the cube's embedding, followed by the position along each direction."""
        E = self.cube.embed(U)
        return np.hstack([E, E[:, : self.n_ordered] @ self.directions])

    def pull_back(self, gradient: Array) -> Array:
        """Turn a gradient by the embedded columns into one by the ordered variables."""
        return gradient[:, : self.n_ordered] + gradient[:, self.n_plain :] @ self.directions.T

    def __call__(self, E: Array) -> Array:
        """Return the basis functions at embedded points."""
        D = (E - self.centre)[:, : self.n_plain]
        offset = E[:, None, self.splined] - self.knots
        splines = (np.sqrt(offset**2 + self.rounding) - self.level).reshape(len(E), self.knots.size)
        products = D[:, self.first] * D[:, self.second]
        return np.hstack([D, D[:, : self.n_ordered] ** 2, products, splines])

    def gradient(self, E: Array, weights: Array) -> Array:
        """Return the gradient of the weighted sum of the basis functions."""
        n = self.n_ordered
        linear, squares, products, splines = np.split(
            weights, np.cumsum([self.n_plain, n, len(self.first)])
        )
        form = np.zeros((E.shape[1], E.shape[1]))
        form[self.first, self.second] = products
        form[np.arange(n), np.arange(n)] = squares
        gradient = (E - self.centre) @ (form + form.T)
        gradient[:, : self.n_plain] += linear
        offset = E[:, None, self.splined] - self.knots
        slopes = offset / np.sqrt(offset**2 + self.rounding)
        gradient[:, self.splined] += (slopes * splines.reshape(self.knots.shape)).sum(axis=1)
        return gradient

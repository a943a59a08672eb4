"""The global part of a model: a quadratic, plus a spline along each of some directions."""

import numpy as np

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.coordinates import Coordinates

_MAX_PRODUCTS = 70
_MAX_SPLINES = 80


class Trend:
    """Basis functions that carry what is learned in one place to the whole space.

    Parameters
    ----------
    coordinates : Coordinates
    U : ndarray
        The points that matter most. They set the centre and the knots.
    conflict : ndarray
        How strongly each embedded column moves the objectives. Where there are too many products
        of two variables, those of the strongest are kept.

    Attributes
    ----------
    groups : ndarray of shape (n_functions, n_groups)
        Maps hyperparameters to the log of each function's prior deviation. The first four are
        the sizes of the linear, square, product and spline terms; the rest weigh each variable.
    """

    def __init__(self, coordinates: Coordinates, U: Array, conflict: Array) -> None:
        self.owner = owner = coordinates.owner
        n = self.n_ordered = coordinates.n_ordered
        self.n_plain = coordinates.n_plain
        self.splined = np.r_[np.arange(n), self.n_plain + np.arange(coordinates.n_learned)]
        E = coordinates(U)
        self.centre = E.mean(axis=0)
        first, second = np.triu_indices(self.n_plain, 1)
        keep = np.flatnonzero(owner[first] != owner[second])
        merit = (conflict[first] + conflict[second])[keep]
        keep = keep[np.argsort(-merit, kind="stable")[:_MAX_PRODUCTS]]
        self.first, self.second = first[keep], second[keep]

        n_knots = int(np.clip(_MAX_SPLINES // max(len(self.splined), 1), 2, 10))
        edges = np.quantile(E[:, self.splined], np.linspace(0, 1, 2 * n_knots + 1), axis=0)
        edges = 0.95 * edges + 0.05 * np.linspace(-0.5, 0.5, len(edges))[:, None]
        self.knots = edges[1::2]
        self.rounding = (0.25 * (edges[2::2] - edges[:-2:2])) ** 2
        self.level = np.sqrt((self.centre[self.splined] - self.knots) ** 2 + self.rounding)

        own = np.eye(owner.max() + 1)[owner]
        products = 0.5 * (own[self.first] + own[self.second])
        blocks = [own[: self.n_plain], own[:n], products, np.tile(own[self.splined], (n_knots, 1))]
        kind = np.repeat(np.arange(4), [len(block) for block in blocks])
        weights = np.vstack(blocks)
        is_spline = (kind == 3)[:, None]
        self.groups = np.hstack([np.eye(4)[kind], weights * ~is_spline, weights * is_spline])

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

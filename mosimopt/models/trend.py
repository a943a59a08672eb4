"""The global part of a model: a quadratic, plus a spline along each ordered or learned column."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.coordinates import Coordinates

#: The kinds of basis function, in their order. Each has a prior size of its own.
TERMS = ("linear", "square", "product", "spline")
#: The cost of a fit grows with the square of the number of basis functions.
_MAX_PRODUCTS, _MAX_SPLINES = 70, 80
_MIN_KNOTS, _MAX_KNOTS = 2, 10
#: Knots follow the data's quantiles, mixed with a little of an even grid so that none coincide.
_QUANTILE_WEIGHT, _GRID_WEIGHT = 0.95, 0.05
#: A spline's corner is rounded over this share of its knot's cell.
_ROUNDING = 0.25


@dataclass(frozen=True, eq=False)
class Inputs:
    """Points as a Gaussian process takes them: coordinates, and the trend's basis functions."""

    E: Array
    basis: Array


class Trend:
    """Basis functions that carry what is learned in one place to the whole space.

    A spline is a sum of multiquadrics ``sqrt((e - knot)**2 + rounding)`` (Hardy 1971).

    Parameters
    ----------
    coordinates : Coordinates
    U : ndarray
        The points that matter most. They set the centre and the knots.
    relevance : ndarray
        How strongly each column of the embedding moves the outputs. Where there are too many
        products of two variables, those of the strongest are kept.

    Attributes
    ----------
    variable_of : ndarray
        The variable behind each coordinate.
    groups : ndarray of shape (t, n_groups)
        Maps hyperparameters to the log of each function's prior deviation. They are the size of
        each of ``TERMS``, each variable's weight in the polynomial, and its weight in the splines.
    """

    def __init__(self, coordinates: Coordinates, U: Array, relevance: Array) -> None:
        self.coordinates, self.variable_of = coordinates, coordinates.variable_of
        self._n_ordered, self._n_embedded = coordinates.n_ordered, coordinates.n_embedded
        E = coordinates(U)
        self._centre = E.mean(axis=0)
        self._left, self._right = _products(coordinates.embedding.variable_of, relevance)
        self._splined = np.r_[np.arange(self._n_ordered), np.arange(self._n_embedded, E.shape[1])]
        self._knots, self._rounding = _knots(E[:, self._splined])
        self._at_centre = np.sqrt((self._centre[self._splined] - self._knots) ** 2 + self._rounding)
        self.groups = self._groups()

    def inputs(self, U: Array) -> Inputs:
        """Return the coordinates and the basis functions of points of the cube."""
        E = self.coordinates(U)
        linear = (E - self._centre)[:, : self._n_embedded]
        squares = linear[:, : self._n_ordered] ** 2
        products = linear[:, self._left] * linear[:, self._right]
        offset = E[:, None, self._splined] - self._knots
        splines = np.sqrt(offset**2 + self._rounding) - self._at_centre
        splines = splines.reshape(len(E), self._knots.size)
        return Inputs(E, np.hstack([linear, squares, products, splines]))

    def gradient(self, E: Array, weights: Array) -> Array:
        """Return the gradient, by the coordinates, of the weighted sum of the basis functions."""
        n = self._n_ordered
        linear, squares, products, splines = np.split(
            weights, np.cumsum([self._n_embedded, n, len(self._left)])
        )
        form = np.zeros((E.shape[1], E.shape[1]))
        form[self._left, self._right] = products
        form[np.arange(n), np.arange(n)] = squares
        gradient = (E - self._centre) @ (form + form.T)
        gradient[:, : self._n_embedded] += linear
        offset = E[:, None, self._splined] - self._knots
        slopes = offset / np.sqrt(offset**2 + self._rounding)
        gradient[:, self._splined] += (slopes * splines.reshape(self._knots.shape)).sum(axis=1)
        return gradient

    def _groups(self) -> Array:
        of_column = np.eye(self.variable_of.max() + 1)[self.variable_of]
        blocks = [
            of_column[: self._n_embedded],
            of_column[: self._n_ordered],
            0.5 * (of_column[self._left] + of_column[self._right]),
            np.tile(of_column[self._splined], (len(self._knots), 1)),
        ]
        term = np.repeat(np.arange(len(TERMS)), [len(block) for block in blocks])
        variables, is_spline = np.vstack(blocks), (term == TERMS.index("spline"))[:, None]
        return np.hstack([np.eye(len(TERMS))[term], variables * ~is_spline, variables * is_spline])


def _products(variable_of: Array, relevance: Array) -> tuple[Array, Array]:
    """Return the most relevant pairs of columns that belong to different variables."""
    left, right = np.triu_indices(len(variable_of), 1)
    keep = np.flatnonzero(variable_of[left] != variable_of[right])
    merit = (relevance[left] + relevance[right])[keep]
    keep = keep[np.argsort(-merit, kind="stable")[:_MAX_PRODUCTS]]
    return left[keep], right[keep]


def _knots(columns: Array) -> tuple[Array, Array]:
    """Return the knots, one column for each given one, and the square of each knot's rounding."""
    n_knots = int(np.clip(_MAX_SPLINES // max(columns.shape[1], 1), _MIN_KNOTS, _MAX_KNOTS))
    edges = np.quantile(columns, np.linspace(0, 1, 2 * n_knots + 1), axis=0)
    edges = _QUANTILE_WEIGHT * edges + _GRID_WEIGHT * np.linspace(-0.5, 0.5, len(edges))[:, None]
    return edges[1::2], (_ROUNDING * (edges[2::2] - edges[:-2:2])) ** 2

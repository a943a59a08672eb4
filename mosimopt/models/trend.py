"""The global part of a model: a quadratic, plus a spline along each ordered variable."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.embedding import Embedding

#: The kinds of basis function, in their order. Each has a prior size of its own.
TERMS = ("linear", "square", "product", "spline")
#: The number of products, and that of splines. A fit's cost grows with its square.
_MAX_FUNCTIONS = 100
_MAX_KNOTS = 16
#: Knots follow the data's quantiles, mixed with this share of an even grid.
_GRID_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Inputs:
    """Points as a Gaussian process takes them: their embedding, and the basis functions there."""

    E: Array
    basis: Array


class Trend:
    """Basis functions that carry what is learned in one place to the whole space.

    A spline is a sum of multiquadrics ``sqrt((e - knot)**2 + rounding)`` (Hardy 1971).

    Parameters
    ----------
    embedding : Embedding
    E, y : ndarray
        The points that matter most, and their values. They set the centre and the knots. Where
        there are too many products, those of the columns that go most with ``y`` are kept.

    Attributes
    ----------
    groups : ndarray of shape (t, n_groups)
        Maps hyperparameters to the log of each function's prior deviation. They are the size of
        each of ``TERMS``, each variable's weight in the polynomial, and its weight in the splines.
    """

    def __init__(self, embedding: Embedding, E: Array, y: Array) -> None:
        self.n_var, self.variable_of = embedding.n_var, embedding.variable_of
        self._n_ordered, self._centre = len(embedding.ordered), E.mean(axis=0)
        relevance = np.abs((y - y.mean()) @ (E - self._centre))
        self._left, self._right = _products(self.variable_of, relevance)
        self._knots, self._rounding = _knots(E[:, : self._n_ordered])
        self._at_centre = self._multiquadrics(self._centre[None])
        self.groups = self._groups()

    def inputs(self, E: Array) -> Inputs:
        """Return embedded points with their basis functions."""
        linear = E - self._centre
        squares = linear[:, : self._n_ordered] ** 2
        products = linear[:, self._left] * linear[:, self._right]
        splines = (self._multiquadrics(E) - self._at_centre).reshape(len(E), self._knots.size)
        return Inputs(E, np.hstack([linear, squares, products, splines]))

    def gradient(self, E: Array, weights: Array) -> Array:
        """Return the gradient, by the embedding, of the weighted sum of the basis functions."""
        n = self._n_ordered
        linear, squares, products, splines = np.split(
            weights, np.cumsum([E.shape[1], n, len(self._left)])
        )
        form = np.zeros((E.shape[1], E.shape[1]))
        form[self._left, self._right] = products
        form[np.arange(n), np.arange(n)] = squares
        gradient = linear + (E - self._centre) @ (form + form.T)
        slopes = (E[:, None, :n] - self._knots) / self._multiquadrics(E)
        gradient[:, :n] += (slopes * splines.reshape(self._knots.shape)).sum(axis=1)
        return gradient

    def _multiquadrics(self, E: Array) -> Array:
        return np.sqrt((E[:, None, : self._n_ordered] - self._knots) ** 2 + self._rounding)

    def _groups(self) -> Array:
        of_column = np.eye(self.n_var)[self.variable_of]
        blocks = [
            of_column,
            of_column[: self._n_ordered],
            0.5 * (of_column[self._left] + of_column[self._right]),
            np.tile(of_column[: self._n_ordered], (len(self._knots), 1)),
        ]
        term = np.repeat(np.arange(len(TERMS)), [len(block) for block in blocks])
        variables, is_spline = np.vstack(blocks), (term == TERMS.index("spline"))[:, None]
        return np.hstack([np.eye(len(TERMS))[term], variables * ~is_spline, variables * is_spline])


def _products(variable_of: Array, relevance: Array) -> tuple[Array, Array]:
    """Return the most relevant pairs of columns that belong to different variables."""
    left, right = np.triu_indices(len(variable_of), 1)
    keep = np.flatnonzero(variable_of[left] != variable_of[right])
    merit = (relevance[left] + relevance[right])[keep]
    keep = keep[np.argsort(-merit, kind="stable")[:_MAX_FUNCTIONS]]
    return left[keep], right[keep]


def _knots(columns: Array) -> tuple[Array, Array]:
    """Return the knots, one column for each given one, and the square of each knot's rounding."""
    n_knots = int(np.clip(_MAX_FUNCTIONS // max(columns.shape[1], 1), 2, _MAX_KNOTS))
    levels = np.linspace(0, 1, 2 * n_knots + 1)
    edges = np.quantile(columns, levels, axis=0)
    edges += _GRID_SHARE * (levels[:, None] - 0.5 - edges)
    return edges[1::2], (0.5 * (edges[2::2] - edges[:-2:2])) ** 2

"""Extra coordinates for the models, which straighten ridges and valleys that run obliquely."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.embedding import Embedding

#: Each learned column costs three hyperparameters, so there are few.
_MAX_DIRECTIONS, _MAX_OFFSETS = 2, 4
_POWERS = np.arange(1, 4)[:, None]
#: The ridge penalty on each power, which keeps a valley's curve tame where it has few points.
_RIDGE = np.array([1e-4, 1e-5, 1e-5])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The embedding, followed by two kinds of learned column.

    A *direction* is a mixture of the ordered variables along which the outputs bend most, as in an
    active subspace (Constantine et al. 2014). An *offset* is a variable less its value on the floor
    of a valley, taken as a cubic in the *drivers*: the variables that move along that valley.

    Attributes
    ----------
    drivers : ndarray
        Columns of the embedding.
    mixing, curves : ndarray
        A learned column is the ordered variables times ``mixing``, less the drivers' powers times
        ``curves``. The first ``n_directions`` are the directions.
    """

    embedding: Embedding
    drivers: Array
    n_directions: int
    mixing: Array
    curves: Array

    @classmethod
    def blank(cls, embedding: Embedding, n_drivers: int = 0) -> "Coordinates":
        """Return coordinates whose learned columns are all 0, for a valley of some dimension."""
        n = len(embedding.ordered)
        drivers = np.arange(min(n_drivers, max(n - 1, 0)))
        n_directions = min(_MAX_DIRECTIONS, max(n - 1, 0))
        n_learned = n_directions + (min(_MAX_OFFSETS, n - len(drivers)) if len(drivers) else 0)
        curves = np.zeros((len(_POWERS) * len(drivers), n_learned))
        return cls(embedding, drivers, n_directions, np.zeros((n, n_learned)), curves)

    @property
    def n_ordered(self) -> int:
        """The number of ordered variables, whose columns come first."""
        return len(self.mixing)

    @property
    def n_embedded(self) -> int:
        """The number of columns before the learned ones."""
        return len(self.embedding.variable_of)

    @property
    def n_learned(self) -> int:
        return self.mixing.shape[1]

    @property
    def variable_of(self) -> Array:
        """The variable behind each column. A learned column counts as a variable of its own."""
        embedding = self.embedding
        return np.r_[embedding.variable_of, embedding.n_var + np.arange(self.n_learned)]

    def learned(self, gradients: Array, valley: Array, relevance: Array) -> "Coordinates":
        """Return the coordinates that suit some gradients and a valley.

        Parameters
        ----------
        gradients : ndarray of shape (n_points, n_outputs, n_ordered)
            The outputs' gradients in the region of interest.
        valley : ndarray
            Points of the cube along the valley's floor.
        relevance : ndarray
            How strongly each column of the embedding moves the outputs there.
        """
        if not self.n_learned:
            return self
        n, first_offset = self.n_ordered, self.n_directions
        size = np.sqrt((gradients**2).sum(axis=2).mean(axis=0))[:, None] + TINY
        changes = ((gradients - gradients.mean(axis=0)) / size).reshape(-1, n)
        mixing, curves = np.zeros_like(self.mixing), np.zeros_like(self.curves)
        mixing[:, :first_offset] = np.linalg.eigh(changes.T @ changes)[1][:, ::-1][:, :first_offset]
        if first_offset == self.n_learned:
            return replace(self, mixing=mixing)
        drivers = np.argsort(-relevance[:n], kind="stable")[: len(self.drivers)]
        embedded = self.embedding(valley)[:, :n]
        powers = _powers(embedded[:, drivers])
        powers -= powers.mean(axis=0)
        ridge = np.diag(np.repeat(_RIDGE, len(drivers)))
        fits = np.linalg.solve(
            powers.T @ powers / len(embedded) + ridge, powers.T @ embedded / len(embedded)
        )
        # An offset pays where a variable both moves along the valley and bends the outputs.
        merit = (powers @ fits).std(axis=0) * changes.std(axis=0)
        merit[drivers] = -1
        followers = np.sort(np.argsort(-merit, kind="stable")[: self.n_learned - first_offset])
        mixing[:, first_offset:] = np.eye(n)[:, followers]
        curves[:, first_offset:] = fits[:, followers]
        return replace(self, drivers=drivers, mixing=mixing, curves=curves)

    def __call__(self, U: Array) -> Array:
        """Return the coordinates of points of the cube."""
        embedded = self.embedding(U)
        learned = (
            embedded[:, : self.n_ordered] @ self.mixing
            - _powers(embedded[:, self.drivers]) @ self.curves
        )
        return np.hstack([embedded, learned])

    def pull_back(self, E: Array, gradient: Array) -> Array:
        """Turn a gradient by the coordinates into one by the ordered variables (the chain rule)."""
        by_learned = gradient[:, self.n_embedded :]
        result = gradient[:, : self.n_ordered] + by_learned @ self.mixing.T
        slopes = _POWERS * E[:, None, self.drivers] ** (_POWERS - 1)
        by_power = (by_learned @ self.curves.T).reshape(slopes.shape)
        result[:, self.drivers] -= (by_power * slopes).sum(axis=1)
        return result


def _powers(t: Array) -> Array:
    return np.hstack([t, t * t, t * t * t])

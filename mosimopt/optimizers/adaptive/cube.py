"""The design space as a unit cube, so that nothing depends on the units of a variable."""

import numpy as np
from scipy.stats import qmc

from mosimopt.core.space import Space
from mosimopt.core.types import Array

_MAX_CODE = 16


class Cube:
    """A unit cube in which a discrete variable takes the centres of equal cells.

    Attributes
    ----------
    ordered : ndarray
        The numbers of the real and integer variables.
    owner : ndarray
        The variable behind each column of :meth:`embed`.
    cell : ndarray
        The distance between neighbouring values of each variable, 0 for a real one.
    """

    def __init__(self, space: Space) -> None:
        self.n_var, self.is_choice = space.n_var, space.is_choice
        self.is_discrete = space.is_discrete
        self.cell = np.where(space.is_discrete, 1 / space.width, 0.0)
        self.ordered = np.flatnonzero(~space.is_choice)
        self._levels = space.width[space.is_discrete]
        choices = np.flatnonzero(space.is_choice)
        self._codes = {j: _codes(int(space.width[j])) for j in choices}
        widths = np.array([codes.shape[1] for codes in self._codes.values()], dtype=int)
        self.owner = np.r_[self.ordered, np.repeat(choices, widths)]

    def snap(self, U: Array) -> Array:
        """Return the nearest valid points. Clipping keeps optima on the boundary within reach."""
        U = np.clip(U, 0.0, 1.0) + 0.0
        level = np.minimum(np.floor(U[:, self.is_discrete] * self._levels), self._levels - 1)
        U[:, self.is_discrete] = (level + 0.5) / self._levels
        return U

    def embed(self, U: Array) -> Array:
        """Return the ordered variables, centred, and then the code of each choice's option."""
        options = [codes[(U[:, j] * len(codes)).astype(int)] for j, codes in self._codes.items()]
        return np.hstack([U[:, self.ordered] - 0.5, *options])

    def scatter(self, n: int, rng: np.random.Generator) -> Array:
        """Return points all over the cube, half of them drawn towards its middle.

        Nearly all of a cube's volume is close to its boundary, whereas people set their bounds
        around the designs that they find plausible.
        """
        U = qmc.LatinHypercube(self.n_var, rng=rng).random(n)
        inner = (rng.random((n, 1)) < 0.5) & ~self.is_discrete
        return self.snap(np.where(inner, 0.5 * (U + rng.random(U.shape)), U))


def _codes(n_options: int) -> Array:
    """Return a row for each option, all equally far apart, or about so if there are many."""
    if n_options <= _MAX_CODE:
        return 0.5 * np.eye(n_options)
    codes = np.random.default_rng(0).standard_normal((n_options, _MAX_CODE))
    return 0.5 * codes / np.linalg.norm(codes, axis=1, keepdims=True)

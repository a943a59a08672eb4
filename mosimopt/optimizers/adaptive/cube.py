"""The design space as a unit cube, so that nothing depends on the units of a variable."""

import numpy as np
from scipy.stats import qmc

from mosimopt.core.space import Space
from mosimopt.core.types import Array


class Cube:
    """A unit cube in which a discrete variable takes the centres of equal cells.

    Attributes
    ----------
    ordered : ndarray
        The numbers of the real and integer variables.
    cell : ndarray
        The distance between neighbouring values of each variable, 0 for a real one.
    """

    def __init__(self, space: Space) -> None:
        self.n_var, self.is_choice = space.n_var, space.is_choice
        self.is_discrete = space.is_discrete
        self.cell = np.where(space.is_discrete, 1 / space.width, 0.0)
        self.ordered = np.flatnonzero(~space.is_choice)
        self._levels = space.width[space.is_discrete]

    def snap(self, U: Array) -> Array:
        """Return the nearest valid points. Clipping keeps optima on the boundary within reach."""
        U = np.clip(U, 0.0, 1.0) + 0.0
        level = np.minimum(np.floor(U[:, self.is_discrete] * self._levels), self._levels - 1)
        U[:, self.is_discrete] = (level + 0.5) / self._levels
        return U

    def scatter(self, n: int, rng: np.random.Generator) -> Array:
        """Return points all over the cube, half of them drawn towards its middle.

        Nearly all of a cube's volume is close to its boundary, whereas people set their bounds
        around the designs that they find plausible.
        """
        U = qmc.LatinHypercube(self.n_var, rng=rng).random(n)
        inner = (rng.random((n, 1)) < 0.5) & ~self.is_discrete
        return self.snap(np.where(inner, 0.5 * (U + rng.random(U.shape)), U))

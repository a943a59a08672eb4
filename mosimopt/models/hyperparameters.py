"""The hyperparameters of a Gaussian process, and their prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mosimopt.core.types import Array

# The prior's means. At first a model is mostly a quadratic, with a smaller kernel on top.
_AMPLITUDE, _NUGGET, _DISCREPANCY_RATE, _NOISE = -1.5, -5.0, -3.0, -3.0
#: For a noisy output with a limit. While calls are few, a misfit that passed for noise would eat up
#: the safety margin.
_WARY_NUGGET = -3.5
_TERM_SIZES = (0.0, 0.0, -1.0, -2.0)
#: Times the square root of the number of variables, as distances grow (Hvarfner et al. 2024).
_LENGTH_SCALE = 0.15
#: The prior's standard deviation for a size. That for a length is 1.
_SIZE_SD = 2.5
#: Values stay within this many standard deviations of the prior's mean.
_REACH = 3.0


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Natural logarithms of standard deviations and of lengths. Sizes are in the output's scale.

    The last three have an entry for each variable. The others are *shared*.
    """

    amplitude: float  #: of the kernel
    discrepancy: Array  #: the nugget, and its growth with the distance
    noise: Array  #: of each term of the variance function
    term_sizes: Array  #: of each kind of basis function in the trend
    length_scale: float  #: common to all variables
    relative_lengths: Array
    polynomial_weights: Array
    spline_weights: Array

    def vector(self) -> Array:
        """Return all values in a row, for an optimizer."""
        return np.concatenate(list(vars(self).values()), axis=None)

    def with_vector(self, vector: Array) -> "Hyperparameters":
        """Return hyperparameters of the same shapes with the values of :meth:`vector`."""
        parts: list[Any] = []
        start = 0
        for part in vars(self).values():
            is_array = isinstance(part, np.ndarray)
            parts.append(vector[start : start + len(part)] if is_array else vector[start])
            start += len(part) if is_array else 1
        return Hyperparameters(*parts)


class Hyperprior:
    """Normal priors on the shared values. Heavy-tailed ones let a few variables stand out.

    ``low`` and ``high`` bound :meth:`Hyperparameters.vector`.
    """

    def __init__(self, n_var: int, n_noise_terms: int, *, is_wary: bool = False) -> None:
        self.mean = Hyperparameters(
            amplitude=_AMPLITUDE,
            discrepancy=np.array([_WARY_NUGGET if is_wary else _NUGGET, _DISCREPANCY_RATE]),
            noise=np.full(n_noise_terms, _NOISE),
            term_sizes=np.array(_TERM_SIZES),
            length_scale=np.log(_LENGTH_SCALE * np.sqrt(max(n_var, 1))),
            relative_lengths=np.zeros(n_var),
            polynomial_weights=np.zeros(n_var),
            spline_weights=np.zeros(n_var),
        )
        self._centre = self.mean.vector()
        self._sd = np.r_[np.full(len(self._centre) - 3 * n_var - 1, _SIZE_SD), 1]
        reach = _REACH * np.r_[self._sd, np.full(3 * n_var, 2)]
        self.low, self.high = self._centre - reach, self._centre + reach

    def loss(self, vector: Array) -> tuple[float, Array]:
        """Return the negative log density, up to a constant, and its gradient."""
        offset, n = vector - self._centre, len(self._sd)
        shared, own = offset[:n], offset[n:]
        z = shared / self._sd
        # Each variable's own values have the density (1 + x**2)**(-3/2), a Student's with 2 dof.
        loss = 0.5 * z @ z + 3 / 2 * np.log1p(own**2).sum()
        return loss, np.concatenate([z / self._sd, 3 * own / (1 + own**2)])

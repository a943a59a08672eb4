"""The hyperparameters of a Gaussian process, and their prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.coordinates import Coordinates

# The prior's means. At first a model is mostly a quadratic, with a smaller kernel on top.
_AMPLITUDE, _NUGGET, _DISCREPANCY_RATE = -1.5, -4.0, -2.5
_TERM_SIZES = (0.0, 0.0, -1.0, -1.5)
#: Times the square root of the number of variables, as distances grow (Hvarfner et al. 2024).
_LENGTH_SCALE = 0.1
#: A learned column starts smoother than a variable by this much, and with a smaller spline.
_LEARNED_HANDICAP = 1.0
# The prior's standard deviations.
_AMPLITUDE_SD, _SIZE_SD, _LENGTH_SD = 2.0, 2.5, 1.0
#: Values stay this close to the prior's mean. Those that shape the kernel or weigh a variable
#: stay closer, by this much below and above.
_REACH, _CLOSER_BELOW, _CLOSER_ABOVE = 7.0, 2.0, 3.0
_LEAST_AMPLITUDE = -6.0


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Natural logarithms of standard deviations and of lengths. Sizes are in the output's scale.

    The last three have an entry for each variable. The others are *shared*.
    """

    amplitude: float  #: of the kernel
    nugget: float  #: the discrepancy at distance 0
    discrepancy_rates: Array  #: its growth with each of the two distances
    term_sizes: Array  #: of each kind of basis function in the trend
    noise_factor: float  #: corrects the noise that the data state
    length_scale: float  #: common to all variables
    relative_lengths: Array
    polynomial_weights: Array
    spline_weights: Array

    def vector(self) -> Array:
        """Return all values in a row, for an optimizer."""
        return np.hstack(list(vars(self).values()))

    def with_vector(self, vector: Array) -> "Hyperparameters":
        """Return hyperparameters of the same shapes with the values of :meth:`vector`."""
        parts: list[Any] = []
        start = 0
        for part in vars(self).values():
            is_array = isinstance(part, np.ndarray)
            parts.append(vector[start : start + len(part)] if is_array else vector[start])
            start += len(part) if is_array else 1
        return Hyperparameters(*parts)

    def rescaled(self, log_factor: float) -> "Hyperparameters":
        """Return the same model for an output whose standardised values are a factor larger."""
        return replace(
            self,
            amplitude=self.amplitude + log_factor,
            nugget=self.nugget + log_factor,
            term_sizes=self.term_sizes + log_factor,
        )


def prior_mean(coordinates: Coordinates) -> Hyperparameters:
    """Return the hyperparameters to start from."""
    n_var = coordinates.embedding.n_var
    handicap = _LEARNED_HANDICAP * (np.arange(n_var + coordinates.n_learned) >= n_var)
    return Hyperparameters(
        amplitude=_AMPLITUDE,
        nugget=_NUGGET,
        discrepancy_rates=np.full(2, _DISCREPANCY_RATE),
        term_sizes=np.array(_TERM_SIZES),
        noise_factor=0.0,
        length_scale=np.log(_LENGTH_SCALE * np.sqrt(n_var)),
        relative_lengths=handicap,
        polynomial_weights=np.zeros_like(handicap),
        spline_weights=-handicap,
    )


class Hyperprior:
    """Normal priors on the shared values. Heavy-tailed ones let a few variables stand out.

    ``noise_dof`` is the number of degrees of freedom behind the noise that the data state. All
    methods work on :meth:`Hyperparameters.vector`.
    """

    def __init__(self, coordinates: Coordinates, noise_dof: float) -> None:
        self._mean = prior_mean(coordinates)
        self._centre = self._mean.vector()
        #: The standard error of the logarithm of a sample's standard deviation.
        self.noise_sd = 1 / np.sqrt(2 * noise_dof + 1)
        none = np.empty(0)
        self._shared_sd = Hyperparameters(
            amplitude=_AMPLITUDE_SD,
            nugget=_SIZE_SD,
            discrepancy_rates=np.full(2, _SIZE_SD),
            term_sizes=np.full(len(_TERM_SIZES), _SIZE_SD),
            noise_factor=self.noise_sd,
            length_scale=_LENGTH_SD,
            relative_lengths=none,
            polynomial_weights=none,
            spline_weights=none,
        ).vector()

    def bounds(self) -> tuple[Array, Array]:
        """Return the least and the greatest values."""
        low, high = self._centre - _REACH, self._centre + _REACH
        from_length_scale = slice(len(self._shared_sd) - 1, None)
        low[from_length_scale] += _CLOSER_BELOW
        high[from_length_scale] -= _CLOSER_ABOVE
        return replace(self._mean.with_vector(low), amplitude=_LEAST_AMPLITUDE).vector(), high

    def loss(self, vector: Array) -> tuple[float, Array]:
        """Return the negative log density, up to a constant, and its gradient."""
        shared, own = np.split(vector - self._centre, [len(self._shared_sd)])
        z = shared / self._shared_sd
        # Each variable's own values have the density (1 + x**2)**(-3/2), a Student's with 2 dof.
        loss = 0.5 * z @ z + 3 / 2 * np.log1p(own**2).sum()
        return loss, np.r_[z / self._shared_sd, 3 * own / (1 + own**2)]

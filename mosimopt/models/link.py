"""Links: the scale on which each output is smooth, as in a generalised linear model.

A model works on ``link.latent(mean)``. The replications themselves are never transformed, because
the mean of a transform is not the transform of the mean (Wedderburn 1974).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mosimopt.core.types import Array

#: A mean stays this many softnesses inside its range, where its latent value is still precise.
_EDGE = 1e-6
#: Exponentials are cut off here, far beyond any value in standard units.
_MAX_EXPONENT = 60.0


@dataclass(frozen=True)
class Link:
    """Opens up an output's range, and then compresses its tails. The default does neither.

    Attributes
    ----------
    low, high, softness : float
        The range. Within about ``softness`` of an end the link is a logarithm, and further in it is
        linear: the inverse of a softplus. Between close ends it is a logit.
    centre, width : float
        The link is linear within about ``width`` of ``centre``, and a logarithm further out: an
        inverse hyperbolic sine (Burbidge et al. 1988).
    """

    low: float = -np.inf
    high: float = np.inf
    softness: float = 0.0
    centre: float = 0.0
    width: float = np.inf

    @property
    def is_bounded(self) -> bool:
        return self.softness > 0

    @property
    def is_compressed(self) -> bool:
        return self.width < np.inf

    @property
    def is_identity(self) -> bool:
        return not (self.is_bounded or self.is_compressed)

    def inside(self, mean: Array, edge: float = _EDGE) -> Array:
        """Return means moved inside the range, by ``edge`` softnesses."""
        if not self.is_bounded:
            return mean
        return np.clip(mean, self.low + edge * self.softness, self.high - edge * self.softness)

    def latent(self, mean: Array) -> Array:
        """Return the latent values of means."""
        opened = self.opened(mean)
        if not self.is_compressed:
            return opened
        return self.width * np.arcsinh((opened - self.centre) / self.width)

    def mean(self, latent: Array) -> Array:
        """Return the means at latent values."""
        value, s = latent, self.softness
        if self.is_compressed:
            angle = np.clip(latent / self.width, -_MAX_EXPONENT, _MAX_EXPONENT)
            value = self.centre + self.width * np.sinh(angle)
        if not self.is_bounded:
            return value
        from_low, from_high = np.abs(value - self.low) / s, np.abs(value - self.high) / s
        rounding = np.log1p(np.exp(-from_low)) - np.log1p(np.exp(-from_high))
        return self.inside(np.clip(value, self.low, self.high) + s * rounding)

    def slope(self, mean: Array) -> Array:
        """Return the derivative of the mean by the latent value, at means."""
        slope = self.room(mean)
        if self.is_compressed:
            slope = slope * np.hypot(1, (self.opened(mean) - self.centre) / self.width)
        return slope

    def room(self, mean: Array) -> Array:
        """Return the slope without compression. It falls from 1 to 0 towards the range's ends.

        Times ``softness**2``, it is about the variance of a Poisson or a Bernoulli output there.
        """
        if not self.is_bounded:
            return np.ones_like(mean)
        to_low, to_high = self._to_ends(mean)
        return 1 / (1 + 1 / np.expm1(to_low) + 1 / np.expm1(to_high))

    def opened(self, mean: Array) -> Array:
        """Return the latent values without compression."""
        if not self.is_bounded:
            return mean
        to_low, to_high = self._to_ends(mean)
        return self.inside(mean) + self.softness * np.log(np.expm1(-to_low) / np.expm1(-to_high))

    def _to_ends(self, mean: Array) -> Array:
        distances = np.array([mean - self.low, self.high - mean]) / self.softness
        return np.clip(distances, _EDGE, _MAX_EXPONENT)


class Links:
    """A link for each column of a matrix."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = tuple(links)

    def __getitem__(self, k: int) -> Link:
        return self._links[k]

    def __len__(self) -> int:
        return len(self._links)

    def __iter__(self) -> Iterator[Link]:
        return iter(self._links)

    def take(self, columns: Array) -> "Links":
        """Return the links of some columns."""
        return Links([self._links[k] for k in columns])

    def latent(self, mean: Array) -> Array:
        return self._apply("latent", mean, mean)

    def mean(self, latent: Array) -> Array:
        return self._apply("mean", latent, latent)

    def slope(self, mean: Array) -> Array:
        return self._apply("slope", mean, np.ones_like(mean))

    def moved(self, mean: Array, step: Array) -> Array:
        """Return means after steps on the latent scale."""
        return self.mean(self.latent(mean) + step)

    def working(self, observed: Array, anchor: Array) -> Array:
        """Return observed means on the tangents of the links at ``anchor``.

        This is the working response of iteratively reweighted least squares. Its expectation is the
        latent value of the true mean, to first order, whatever the noise.
        """
        if not self._bent:
            return observed
        return self.latent(anchor) + (observed - anchor) / self.slope(anchor)

    @cached_property
    def _bent(self) -> list[int]:
        return [k for k, link in enumerate(self._links) if not link.is_identity]

    def _apply(self, method: str, values: Array, otherwise: Array) -> Array:
        result = otherwise.copy() if self._bent else otherwise
        for k in self._bent:
            result[..., k] = getattr(self._links[k], method)(values[..., k])
        return result


def symmetric_error(link: Link | Links, mean: Array, latent_error: Array, z: float) -> Array:
    """Return standard errors of which ``z`` reach the far end of each lopsided interval."""
    ends = [link.mean(link.latent(mean) + side * z * latent_error) for side in (-1, 1)]
    return np.abs(np.array(ends) - mean).max(axis=0) / z

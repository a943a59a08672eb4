"""Links: the scale on which each output is smooth, as in a generalised linear model.

A model works on ``link.latent(mean)``. The replications themselves are never transformed, because
the mean of a transform is not the transform of the mean (Wedderburn 1974).
"""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.observations import Replications

#: A mean stays this many softnesses inside its range, where its latent value is still precise.
_EDGE = 1e-6
#: Exponentials are cut off here, far beyond any value in standard units.
_MAX_EXPONENT = 60.0
#: A near miss is at most this quantile of the distances from an end.
_NEAR_MISSES = 0.25
#: It is at least this one, which stands for it if no design has both hit and missed the end.
_EXACT_MISSES = 0.05
#: The share of the means that lie in the linear part of a narrow link.
_NARROW = 0.1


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
    depth : int
        How often that is applied.
    """

    low: float = -np.inf
    high: float = np.inf
    softness: float = 0.0
    centre: float = 0.0
    width: float = np.inf
    depth: int = 0

    @property
    def is_bounded(self) -> bool:
        return self.softness > 0

    @property
    def is_compressed(self) -> bool:
        return self.depth > 0

    def inside(self, mean: Array, edge: float = _EDGE) -> Array:
        """Return means moved inside the range, by ``edge`` softnesses."""
        if not self.is_bounded:
            return mean
        return np.clip(mean, self.low + edge * self.softness, self.high - edge * self.softness)

    def latent(self, mean: Array) -> Array:
        """Return the latent values of means."""
        value = self.opened(mean) - self.centre
        for _ in range(self.depth):
            value = self.width * np.arcsinh(value / self.width)
        return value

    def mean(self, latent: Array) -> Array:
        """Return the means at latent values."""
        value, s = latent, self.softness
        for _ in range(self.depth):
            value = self.width * np.sinh(np.clip(value / self.width, -_MAX_EXPONENT, _MAX_EXPONENT))
        value = value + self.centre
        if not self.is_bounded:
            return value
        from_low, from_high = np.abs(value - self.low) / s, np.abs(value - self.high) / s
        rounding = np.log1p(np.exp(-from_low)) - np.log1p(np.exp(-from_high))
        return self.inside(np.clip(value, self.low, self.high) + s * rounding)

    def slope(self, mean: Array) -> Array:
        """Return the derivative of the mean by the latent value, at means."""
        slope = self.room(mean)
        value = (self.opened(mean) - self.centre) / self.width
        for _ in range(self.depth):
            slope, value = slope * np.hypot(1, value), np.arcsinh(value)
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


def bounded_link(calls: Replications, limits: Array) -> Link:
    """Return a link for the ends of an output's range that calls hit, as 0 is for a shortage.

    An end is hit at several designs, on several streams. It counts if some design has both hit and
    missed it, if it is one of the ``limits``, or if the output has two values. A value such as
    ``x**2`` at a bound of ``x`` is none of those. The softness is the distance of a near miss.
    """
    values, design, stream = calls.values, calls.design, calls.stream
    distinct, ends, softness = np.unique(values), [-np.inf, np.inf], np.inf
    for side, end in enumerate(distinct[[0, -1]] if len(distinct) > 1 else ()):
        is_hit = values == end
        hit = np.unique(design[is_hit])
        misses = np.abs(values[~is_hit] - end)
        by_chance = misses[np.isin(design[~is_hit], hit)]
        n_streams = len(np.unique(stream[is_hit])) + int(np.sum(stream[is_hit] < 0))
        is_shown = min(len(hit), n_streams) > 2 and (len(by_chance) or end in limits)
        if is_shown or len(distinct) == 2:
            near_miss = np.quantile(misses, _EXACT_MISSES)
            if len(by_chance):  # where the output varies widely, most misses are no near ones
                near_miss = np.clip(by_chance.mean(), near_miss, np.quantile(misses, _NEAR_MISSES))
            ends[side], softness = end, min(softness, near_miss)
    return Link(ends[0], ends[1], softness) if softness < np.inf else Link()


def compressing_links(link: Link, means: Array, limits: Array) -> list[Link]:
    """Return the link without compression, and with a few that tame the means' tails.

    Those are centred on the end that the means crowd towards, or on a limit.
    """
    plain = Link(link.low, link.high, link.softness)
    opened = np.unique(plain.opened(means))
    if link.high - link.low < np.inf or len(opened) < 3:
        return [plain]
    end = min(opened[0], opened[-1], key=lambda end: abs(end - np.median(means)))
    if link.is_bounded:  # near its end it is a logarithm already
        end, limits = link.low if link.low > -np.inf else link.high, limits[:0]

    def around(centre: float, share: float, depth: int) -> Link:
        width = np.quantile(np.abs(opened - centre), share)
        return replace(plain, centre=centre, width=max(width, link.softness), depth=depth)

    at_end = [around(end, share, 1) for share in (_NARROW, 0.5)]
    return [plain, *at_end, *(around(limit, _NARROW, 2) for limit in limits[:1])]

"""The values that an output can take, as far as its replications show them."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.link import Link
from mosimopt.models.observations import Observations

#: A value that makes up this share of an output is presumed to come and go by chance, until the
#: other values have repeated themselves this often.
_COMMON_SHARE, _PROOF_OF_NO_CHANCE = 1 / 3, 5
#: An end of the range has been met at so many points or more.
_LEAST_POINTS = 3
#: Where no point has both hit and missed an end, this quantile of the misses stands for near ones.
_NEAREST_MISSES = 0.1
#: A link keeps its softness until that is off by this factor, since a new link needs a new tuning.
_DRIFT = 1.5


@dataclass(frozen=True)
class Support:
    """The ends of an output's range that replications hit by chance, as 0 is for a shortage.

    ``softness`` is the usual distance of a replication that misses such an end. The ends are
    only *presumed* while no point has both hit and missed one.
    """

    low: float = -np.inf
    high: float = np.inf
    softness: float = 0.0
    is_two_valued: bool = False
    is_presumed: bool = False

    def bounding(self, link: Link) -> Link:
        """Return a link with this range. It is the same link if that has hardly changed."""
        is_as_soft = self.softness / _DRIFT <= link.softness <= self.softness * _DRIFT
        if (link.low, link.high) == (self.low, self.high) and is_as_soft:
            return link
        return replace(link, low=self.low, high=self.high, softness=self.softness)


UNBOUNDED = Support()


def find_support(data: Observations, k: int) -> Support:
    """Return the support of one output."""
    values = data.values[:, k]
    low, high = float(values.min()), float(values.max())
    if low == high or data.is_exact[k]:
        return UNBOUNDED
    limits = data.standardise(np.array(data.thresholds[k]), np.array([k]))
    (at_low, is_low_sure), (at_high, is_high_sure) = (
        _miss_distance(data, np.abs(values - end), end in limits) for end in (low, high)
    )
    if not (at_low or at_high):
        return UNBOUNDED
    is_presumed = not (is_low_sure or is_high_sure)
    if ((values == low) | (values == high)).all():
        return Support(low, high, high - low, is_two_valued=True, is_presumed=is_presumed)
    softness = min(distance for distance in (at_low, at_high) if distance)
    low, high = low if at_low else -np.inf, high if at_high else np.inf
    return Support(low, high, softness, is_presumed=is_presumed)


def _miss_distance(data: Observations, distance: Array, is_limit: bool) -> tuple[float, bool]:
    """Return the usual distance of near misses from an end, and whether that end is certain.

    The distance is 0 if the end is not hit by chance. If it ``is_limit`` of a noisy output, it is
    taken to be: a model without that end would judge the limit by the sign of its own errors.
    """
    hits = distance == 0
    n_hits = np.bincount(data.point, hits, len(data.U))
    if np.count_nonzero(n_hits) < min(_LEAST_POINTS, len(data.U)):
        return 0.0, False
    near_misses = ~hits & (n_hits[data.point] > 0)
    if near_misses.any():
        return float(np.median(distance[near_misses])), True
    if is_limit and data.pool(distance[:, None]).squares.any():
        return float(np.quantile(distance[~hits], _NEAREST_MISSES)), True
    is_presumed = hits.mean() >= _COMMON_SHARE and data.dof[n_hits == 0].sum() < _PROOF_OF_NO_CHANCE
    return float(np.median(distance[~hits])) if is_presumed else 0.0, False

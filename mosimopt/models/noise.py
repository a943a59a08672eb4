"""The variance of a replication, as a function of its mean."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.link import Link

#: Marks the term that is constant on the latent scale.
IS_FLAT = np.array([False, False, False, True])
_QUARTILES = (0.25, 0.75)


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """Terms whose coefficients are learned with the model, on the latent scale of a link.

    On the output's own scale they are ``room``, ``room (mean - low)**2``, ``room (high - mean)**2``
    and ``slope**2``. Together they hold the quadratic variance functions (Morris 1982): constant,
    Poisson, binomial and multiplicative noise. Each is divided by its ``usual`` size.
    ``low`` and ``high`` are the ends of the link's range, or else they span the means and the
    middle half of the values. Ends that hug the means of a flat function would let a design's own
    loss pass for its larger noise. ``stated`` is a variance that was recorded with the values.
    """

    link: Link
    low: float
    high: float
    usual: Array
    stated: float = 0.0

    @classmethod
    def over(cls, link: Link, means: Array, values: Array, is_learned: Array) -> "VarianceFunction":
        """Return the function for designs with these means. Terms not learned are 0."""
        ends = np.array([link.low, link.high])
        spanned = np.r_[means, np.quantile(values, _QUARTILES)]
        low, high = np.where(np.isfinite(ends), ends, [spanned.min(), spanned.max()])
        unscaled = cls(link, low, high, np.ones(1))
        usual = np.mean(unscaled.terms(np.unique(means)), axis=0)
        return replace(unscaled, usual=np.where(is_learned & (usual > TINY), usual, np.inf))

    def terms(self, mean: Array) -> Array:
        """Return a column for each term."""
        above, below = np.maximum([mean - self.low, self.high - mean], 0) ** 2
        base = self.link.room(mean) / self.link.slope(mean) ** 2
        return np.column_stack([base, base * above, base * below, np.ones(len(mean))]) / self.usual

    def known(self, mean: Array) -> Array:
        """Return the variance that is stated, or that an end which is hit at times implies."""
        room = self.link.room(mean)
        return (self.stated + self.link.softness**2 * room * (1 - room)) / self.link.slope(
            mean
        ) ** 2

"""Where the caller needs the models to be accurate."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.link import Link

#: Past this, a point's distance from the region of interest counts only by its logarithm.
_FAR = 10.0


@dataclass(frozen=True, eq=False)
class Region:
    """The values that matter, with a column for each output.

    Attributes
    ----------
    low, high : ndarray
        Their range. ``low`` is minus infinity if no value is too low to matter.
    typical : ndarray
        A few rows of them.
    scale : ndarray
        The change in each that a unit of remoteness stands for.
    """

    low: Array
    high: Array
    typical: Array
    scale: Array

    def distances(self, link: Link, k: int, mean: Array, remoteness: Array) -> Array:
        """Return the two distances with which the discrepancy of output ``k`` grows, as latent.

        One is the point's remoteness, and the other how far the output is outside its range.
        """
        outside = np.abs(link.latent(mean) - link.latent(np.clip(mean, self.low[k], self.high[k])))
        typical = self.typical[:, k]
        scale = self.scale[k] / np.median(link.slope(typical))
        if link.is_bounded:  # the slope can be all but 0
            scale = min(scale, np.ptp(link.latent(typical)) + link.softness)
        remoteness = _FAR * np.arcsinh(np.maximum(remoteness, 0) / _FAR)
        return np.column_stack([remoteness * scale, outside])


@dataclass(frozen=True, eq=False)
class Focus:
    """The observed points to fit, and how much each matters.

    Attributes
    ----------
    rows : ndarray
        The points, from the most relevant to the least.
    mean, remoteness : ndarray
        Their estimated outputs, and how far each is from the region of interest.
    valley, relevance : ndarray
        As in :meth:`Coordinates.learned`.
    fallen : ndarray
        Other observed points, which lie beyond a cliff. They only teach where it is.
    compression_bonus : float
        The log likelihood a point by which a link that compresses is favoured.
    """

    rows: Array
    mean: Array
    remoteness: Array
    region: Region
    valley: Array
    relevance: Array
    fallen: Array
    compression_bonus: float = 0.0

    def take(self, order: Array | slice) -> "Focus":
        """Return the focus with some of its points."""
        return replace(
            self, rows=self.rows[order], mean=self.mean[order], remoteness=self.remoteness[order]
        )

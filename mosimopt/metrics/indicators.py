"""Quality indicators that respect dominance."""

from dataclasses import dataclass
from typing import ClassVar

import moocore
import numpy as np
from numpy.typing import ArrayLike

from mosimopt.core.types import Array
from mosimopt.metrics.base import FrontScorer
from mosimopt.metrics.judge import Judge


def _igd_plus(F: Array, front: Array) -> float:
    if F.shape[1] == 1:
        return np.maximum(F.min() - front, 0).mean()
    return moocore.igd_plus(F, ref=front)


def _ranges(front: Array) -> Array:
    spread = np.ptp(front, axis=0)
    return np.where(spread > 0, spread, 1.0)


class IGDPlus(FrontScorer):
    """IGD+ (Ishibuchi et al. 2015), in the objectives' own units.

    It is the mean, over the true front, of how far the nearest solution falls short of that
    point. Smaller is better.
    """

    def _measure(self, F: Array, front: Array, signs: Array) -> float:
        return _igd_plus(F, front)


class FrontError(FrontScorer):
    """``max(GD+, IGD+)``, with each objective scaled by the range of the true front.

    GD+ punishes bad solutions and IGD+ punishes gaps, so neither a few points nor a flood of them
    scores well. Smaller is better. An objective that is constant on the front is not scaled.

    Examples
    --------
    >>> from mosimopt.metrics import FrontError
    >>> FrontError(front=[[0, 10], [10, 0]])([[0, 10]])
    0.5
    """

    def _measure(self, F: Array, front: Array, signs: Array) -> float:
        F, front = F / _ranges(front), front / _ranges(front)
        return max(_igd_plus(-front, -F), _igd_plus(F, front))  # GD+ is IGD+ in the mirror


@dataclass(kw_only=True, eq=False)
class Hypervolume(FrontScorer):
    """The volume that the solutions dominate, in the objectives' own units. Greater is better.

    Parameters
    ----------
    reference_point : sequence, optional
        The worst corner of the volume, in the user's own signs. The default lies a tenth of the
        true front's range beyond its worst values.

    Examples
    --------
    >>> from mosimopt.metrics import Hypervolume
    >>> Hypervolume(reference_point=[3, 3])([[1, 2], [2, 1]])
    3.0
    """

    reference_point: ArrayLike | None = None

    greater_is_better: ClassVar[bool] = True
    _score_of_nothing: ClassVar[float] = 0.0

    def _needs_front(self) -> bool:
        return self.reference_point is None

    def _reference(self, judge: Judge | None, signs: Array) -> Array:
        if self.reference_point is not None:
            point = np.asarray(self.reference_point, dtype=float)
            if point.shape != signs.shape or not np.isfinite(point).all():
                raise ValueError(
                    f"reference_point needs {len(signs)} finite values, got {point.tolist()}."
                )
        return super()._reference(judge, signs)

    def _measure(self, F: Array, front: Array, signs: Array) -> float:
        if self.reference_point is None:
            corner = front.max(axis=0) + 0.1 * _ranges(front)
        else:
            corner = np.asarray(self.reference_point, dtype=float) * signs
        if F.shape[1] == 1:
            return max(corner[0] - F.min(), 0.0)
        return moocore.hypervolume(F, ref=corner)

"""A point's own replications, weighed against what a model says of it."""

import numpy as np

from mosimopt.core.types import TINY, Array

#: A sample mean this many deviations from the model shows that the model is wrong there.
_CONTRADICTION = 3.5
#: With fewer replications than this it takes far more, because noise may have heavy tails.
_FEW_REPLICATIONS, _CONTRADICTION_BY_FEW = 3, 15.0
#: An error of this many deviations shows a cliff. It says nothing of the model at other points.
CLIFF = 200.0
#: A smaller weight adds no precision, but would let outliers decide which points are fitted.
_LEAST_WEIGHT = 0.05


def contradiction(n: Array, *, strict: Array | bool = False) -> Array:
    """Return the number of deviations at which a mean of ``n`` replications refutes a model.

    ``strict`` makes no allowance for heavy tails.
    """
    return np.where((n >= _FEW_REPLICATIONS) | strict, _CONTRADICTION, _CONTRADICTION_BY_FEW)


def shrink(
    mean: Array, variance: Array, discrepancy: Array, observed: Array, noise: Array, n: Array
) -> tuple[Array, Array]:
    """Return estimates between a model's means and the observed ones, with their variances.

    ``variance`` is that of the model's mean, ``discrepancy`` that of the truth around it, and
    ``noise`` that of ``observed``, a mean of ``n`` replications. This is the normal posterior
    mean, with the shrinkage limited where the data contradict the model (Efron and Morris 1971).
    """
    excess = (observed - mean) ** 2 - contradiction(n) ** 2 * (noise + discrepancy)
    discrepancy = discrepancy + np.maximum(excess, 0) + TINY
    own = discrepancy / (discrepancy + noise)
    weight = np.where(own < _LEAST_WEIGHT, 0.0, own)
    return weight * observed + (1 - weight) * mean, own * noise + (1 - own) ** 2 * variance

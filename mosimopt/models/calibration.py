"""Variance inflation: by how much the models' error bars fall short on points that are new."""

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.shrinkage import CLIFF

#: The factors that are tried.
_FACTORS = np.geomspace(1, 300, 18)[:, None]
#: Errors are taken as Student's with this many degrees of freedom, so one outlier decides little.
_DOF = 8
#: The prior is centred on this power of the last factor, so that old errors are forgotten.
_MEMORY = 0.7
#: The prior's standard deviation, for the factor's logarithm.
_PRIOR_SD = 0.5


def updated_inflation(inflation: Array, residual: Array, variance: Array, noise: Array) -> Array:
    """Return each output's most probable factor on ``variance``, given the last one.

    ``residual`` has the errors of predictions that were made before the points were seen.
    ``variance`` is what the model stated for them, and ``noise`` that of the observed means.
    """
    total = _FACTORS[..., None] * variance + noise + TINY
    losses = 0.5 * np.log(total) + (_DOF + 1) / 2 * np.log1p(residual**2 / total / _DOF)
    loss = losses.sum(axis=1, where=residual**2 < CLIFF**2 * (inflation * variance + noise))
    loss += 0.5 / _PRIOR_SD**2 * (np.log(_FACTORS) - _MEMORY * np.log(inflation)) ** 2
    return _FACTORS[loss.argmin(axis=0), 0]

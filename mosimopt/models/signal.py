"""Whether an output differs between points by more than its noise explains."""

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.observations import Moments
from mosimopt.models.surrogate import Models
from mosimopt.statistics.significance import variance_ratio_p

#: A model must gain this much beyond Akaike's (1974) price of 2 for each effective parameter,
#: because its hyperparameters were tuned on the same data.
_TUNING_PRICE = 12
#: The level of the F test. It is low because the test is repeated after every batch.
_SIGNIFICANCE = 1e-5
#: With common streams, a model that leaves only one part in this many has found a signal, if it
#: has some points for each effective parameter.
_CLEAR_FIT, _POINTS_PER_PARAMETER = 10, 3


def has_signal(models: Models) -> Array:
    """Tell for each output whether its means follow the model, or scatter more than noise does."""
    return np.array([_shows_signal(models, k) for k in range(len(models.inflation))])


def _shows_signal(models: Models, k: int) -> bool:
    rows, fits, noise = models.fitted_rows, models.fits, models.noise
    n, function = len(rows), noise.raw.functions[k]
    if not function.pooled or n < 2:
        return bool(np.ptp(noise.raw.moments.mean[rows, k]))

    def sums_of_squares(moments: Moments) -> tuple[float, float]:
        y, weight = moments.mean[rows, k], moments.weight[rows, k]
        total = weight @ (y - np.average(y, weights=weight)) ** 2
        return total, weight @ (y - fits.mean[rows, k]) ** 2

    # The sum of the leverages, without the noise factor of the regression that is being tested.
    scatter = fits.discrepancy[rows, k] + noise.residual.variance_of_means[rows, k]
    n_parameters = (fits.variance[rows, k] / scatter).sum()
    total, left = sums_of_squares(noise.raw.moments)
    follows = (total - left) * max(n - n_parameters, 0) > (2 * n_parameters + _TUNING_PRICE) * left
    p_noise = variance_ratio_p(total / function.pooled / (n - 1), n - 1, function.dof)
    # Common streams can bare a signal that is far below the noise.
    total, left = sums_of_squares(noise.residual.moments)
    is_clear = total > _CLEAR_FIT * left and n > _POINTS_PER_PARAMETER * n_parameters
    return bool(follows or p_noise < _SIGNIFICANCE or is_clear)

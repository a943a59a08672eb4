"""Where calls give no usable values: they fail, are declared infeasible, or fall off a cliff."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.ledger import mostly_fails
from mosimopt.core.types import Array
from mosimopt.models.gaussian_process import Posterior, TrainingData
from mosimopt.models.likelihood import MAX_TUNING_POINTS, tune
from mosimopt.models.observations import Observations
from mosimopt.models.trend import Trend

#: A point that has failed this often, and never or seldom worked, is unusable.
_HOPELESS_FAILURES = 3
#: The noise of a point's share of failures is only guessed, and left to the tuning to correct.
_NOISE, _NOISE_DOF = 0.01, 2
#: The rate of failures that strike anywhere is this quantile of the fitted rates, up to a limit.
_BACKGROUND_QUANTILE, _MAX_BACKGROUND = 0.25, 0.9


def certain_failures(data: Observations) -> Array:
    """Return 1 for each observed point that is known to be unusable, and 0 for the others."""
    is_hopeless = (data.n == 0) | mostly_fails(data.n, data.failures)
    return 1.0 * (data.is_infeasible | (is_hopeless & (data.failures >= _HOPELESS_FAILURES)))


@dataclass(frozen=True, eq=False)
class FailureModel:
    """A regression on each point's share of unusable calls.

    ``background`` is the rate of failures that strike anywhere, and are no reason to avoid a place.
    """

    posterior: Posterior
    background: float

    def probability(self, U: Array) -> Array:
        """Return the failure probability beyond the background. It is not clipped to [0, 1]."""
        rate = self.posterior.predict(self.posterior.prior.trend.inputs(U))[0]
        return (rate - self.background) / (1 - self.background)


def fit_failures(
    data: Observations,
    working: Array,
    fallen: Array,
    trend: Trend,
    previous: FailureModel | None,
    rng: np.random.Generator,
    *,
    retune: bool,
) -> FailureModel:
    """Fit to the first of the ``working`` points and a sample of the unusable ones.

    ``fallen`` are points that have values, but count as unusable. Without ``retune``, the trend
    must be the previous one.
    """
    unusable = rng.permutation(np.union1d(np.flatnonzero(data.n == 0), fallen))
    rows = rng.permutation(np.union1d(working[:MAX_TUNING_POINTS], unusable[:MAX_TUNING_POINTS]))
    share = (data.failures / (data.n + data.failures))[rows]
    share[data.is_infeasible[rows] | np.isin(rows, fallen)] = 1.0
    noise, distances = np.full(len(rows), _NOISE), np.zeros((len(rows), 2))
    training = TrainingData(trend.inputs(data.U[rows]), share, noise, distances)
    prior = None if previous is None else previous.posterior.prior
    if prior is None or retune:
        prior = tune(trend, training, _NOISE_DOF, prior)
    posterior = prior.condition(training)
    background = np.quantile(posterior.fitted_mean, _BACKGROUND_QUANTILE)
    # Such failures also strike the repeated calls of points that work.
    works = (data.n > 0) & ~data.is_infeasible
    n_repeats = (data.n + data.failures - 1)[works].sum()
    most = min((data.failures[works].sum() + 1) / (n_repeats + 1), _MAX_BACKGROUND)
    return FailureModel(posterior, float(np.clip(background, 0, most)))

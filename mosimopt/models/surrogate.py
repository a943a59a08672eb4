"""Estimates of every output at any point, from the models and the point's own replications.

After a batch, :meth:`Surrogate.absorb` tests the old models on the new data, and :func:`refit`
then fits new ones. Each returns a new surrogate.
"""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.calibration import updated_inflation
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.estimates import Estimates
from mosimopt.models.failure import FailureModel, certain_failures, fit_failures
from mosimopt.models.gaussian_process import TrainingData
from mosimopt.models.likelihood import MAX_TUNING_POINTS, tune
from mosimopt.models.noise import Noise, fit_noise, independent_noise
from mosimopt.models.observations import Observations
from mosimopt.models.regression import KnownOutputs, PointFits, Regression
from mosimopt.models.sampling import weighted_sample
from mosimopt.models.shrinkage import shrink
from mosimopt.models.trend import Trend

#: A fit takes at most this many points, so that its cost stops growing with the run.
_MAX_POINTS = 1800
#: A point's chance to be among them falls as one over its rank plus this.
_RANK_OFFSET = 50.0
#: Coordinates are learned from the gradients at this many points.
_N_GRADIENTS = 200


@dataclass(frozen=True, eq=False)
class Focus:
    """Where the caller needs the models to be accurate.

    Attributes
    ----------
    rows : ndarray
        The observed points to fit, from the most relevant to the least.
    distances : ndarray of shape (len(rows), n_outputs, 2)
        How far each is from the region of interest.
    valley, relevance : ndarray
        As in :meth:`Coordinates.learned`.
    """

    rows: Array
    distances: Array
    valley: Array
    relevance: Array


@dataclass(frozen=True, eq=False)
class Models:
    """The fitted parts of a surrogate."""

    regression: Regression
    fitted_rows: Array  #: the observed points that the regression took
    fits: PointFits
    noise: Noise
    inflation: Array
    failures: FailureModel | None


class Surrogate:
    """Models of a simulator, with what they make of the points that were observed so far.

    Attributes
    ----------
    observed : Estimates
        Every observed point, with its own replications weighed against the regression.
    surprise : ndarray
        By how many standard errors each of their sample means is below the regression's.
    """

    def __init__(self, data: Observations, models: Models) -> None:
        self.data, self.models = data, models
        self.regression, self.noise = models.regression, models.noise
        self._embedding = models.regression.trend.coordinates.embedding
        self._has_values = data.n > 0
        fits, own = models.fits, self.noise.residual.moments
        noise = self.noise.residual.variance * self.regression.noise_factors / own.weight
        deviation = np.sqrt(noise + fits.discrepancy + TINY)
        self.surprise = (fits.mean - own.mean) / deviation * (noise > 0)
        # A point whose own replications scatter more than the noise model says is trusted less.
        noise = np.maximum(noise, own.squares / own.weight / (data.dof[:, None] + 1))
        mean, variance = shrink(
            fits.mean, fits.variance, fits.discrepancy, own.mean, noise, data.n[:, None]
        )
        self.observed = Estimates(data.U, mean, np.sqrt(variance), certain_failures(data))

    def __call__(self, U: Array) -> Estimates:
        """Return the best estimates at any points."""
        observed = self.observed
        mean, variance = self.regression.predict(U)
        se, p_failure = np.sqrt(variance * self.models.inflation), np.zeros(len(U))
        rows = self.data.find(U)
        rows[rows >= len(observed)] = -1  # recorded since this surrogate was made
        known = (rows >= 0) & self._has_values[rows]
        if self.models.failures is not None:
            p_failure = self.models.failures.probability(U)
            settled = known | ((rows >= 0) & (observed.p_failure[rows] > 0))
            p_failure[settled] = observed.p_failure[rows[settled]]
        mean[known], se[known] = observed.mean[rows[known]], observed.se[rows[known]]
        return Estimates(U, mean, se, p_failure)

    def model_error(self, U: Array) -> Array:
        """Return the standard errors that new points would have in the place of these."""
        return np.sqrt(self.regression.predict(U)[1] * self.models.inflation)

    def common_error(self, points: Estimates) -> Array:
        """Return the standard error of the shift that common streams give all points alike."""
        return np.sqrt(self.noise.correlation * self.raw_noise(points) / self.noise.n_streams)

    def raw_noise(self, points: Estimates) -> Array:
        """Return the variance of one replication."""
        return self.noise.raw.at(self._embedding(points.U), points.mean)

    def residual_noise(self, points: Estimates) -> Array:
        """Return the variance that a replication has once its stream's effect is removed."""
        noise = self.noise.residual.at(self._embedding(points.U), points.mean)
        return noise * self.regression.noise_factors

    def absorb(self, test_points: Array) -> "Surrogate":
        """Return the surrogate with the observations that have come since, without refitting.

        The errors at those of ``test_points`` that are new update the variance inflation.
        """
        data, models, n_old = self.data, self.models, len(self.observed)
        mean, variance = self.regression.predict(data.U[n_old:])
        fits = models.fits.extended(mean, variance * models.inflation)
        noise = fit_noise(data, self._embedding(data.U), fits)
        rows = data.find(test_points)
        rows = rows[(rows >= n_old) & (data.n[rows] > 0)]
        errors = (noise.residual.moments.mean - fits.mean)[rows]
        inflation = updated_inflation(
            models.inflation, errors, variance[rows - n_old], noise.residual.variance_of_means[rows]
        )
        return Surrogate(data, replace(models, fits=fits, noise=noise, inflation=inflation))


def sample_means(data: Observations) -> Estimates:
    """Return what stands for the observed points before there is a surrogate."""
    mean = data.pool(data.values).mean
    return Estimates(data.U, mean, np.zeros_like(mean), certain_failures(data))


def first_fit(
    data: Observations,
    coordinates: Coordinates,
    focus: Focus,
    rng: np.random.Generator,
    known: KnownOutputs | None = None,
) -> Surrogate:
    """Return the first surrogate of a run."""
    focus = _subsample(focus, data, rng)
    fits = PointFits.unfitted(sample_means(data).mean)
    noise = independent_noise(data, coordinates.embedding(data.U), fits)
    trend = Trend(coordinates, data.U[focus.rows[:MAX_TUNING_POINTS]], focus.relevance)
    unfitted = Regression(trend, {}, len(data.unit), known)
    regression = _regress(data, focus, unfitted, noise, retune=True)
    fits = fits.refitted(focus.rows, regression, noise.residual.moments.mean[focus.rows])
    failures = (
        fit_failures(data, focus.rows, trend, None, rng, retune=True) if data.has_failures else None
    )
    inflation = np.ones(regression.n_outputs)
    return Surrogate(data, Models(regression, focus.rows, fits, noise, inflation, failures))


def refit(old: Surrogate, focus: Focus, rng: np.random.Generator, *, retune: bool) -> Surrogate:
    """Return a surrogate fitted to the data that ``old`` has absorbed.

    ``retune`` also learns the coordinates, the trend and the hyperparameters again.
    """
    data, models, trend = old.data, old.models, old.regression.trend
    focus = _subsample(focus, data, rng)
    if retune:
        U = data.U[focus.rows[:MAX_TUNING_POINTS]]
        gradients = old.regression.gradients(U[:_N_GRADIENTS])
        coordinates = trend.coordinates.learned(gradients, focus.valley, focus.relevance)
        trend = Trend(coordinates, U, focus.relevance)
    regression = replace(old.regression, trend=trend)
    regression = _regress(data, focus, regression, models.noise, retune=retune)
    means = models.noise.residual.moments.mean[focus.rows]
    fits = models.fits.refitted(focus.rows, regression, means)
    failures = None
    if data.has_failures:
        failures = fit_failures(data, focus.rows, trend, models.failures, rng, retune=retune)
    return Surrogate(
        data, Models(regression, focus.rows, fits, models.noise, models.inflation, failures)
    )


def _subsample(focus: Focus, data: Observations, rng: np.random.Generator) -> Focus:
    """Draw the points to fit, without replacement: the relevant first, but some from everywhere."""
    weight = np.sqrt(data.n[focus.rows]) / (np.arange(len(focus.rows)) + _RANK_OFFSET)
    order = weighted_sample(weight, _MAX_POINTS, rng)
    return replace(focus, rows=focus.rows[order], distances=focus.distances[order])


def _regress(
    data: Observations, focus: Focus, old: Regression, noise: Noise, *, retune: bool
) -> Regression:
    """Condition a process for each output that is not exact, on the trend of ``old``."""
    rows, level = focus.rows, noise.residual
    inputs, variance, posteriors = old.trend.inputs(data.U[rows]), level.variance_of_means, {}
    for k in np.flatnonzero(~data.is_exact).tolist():
        y = level.moments.mean[rows, k]
        training = TrainingData(inputs, y, variance[rows, k], focus.distances[:, k])
        prior = old.posteriors[k].prior if k in old.posteriors else None
        if prior is None or retune:
            prior = tune(old.trend, training, level.functions[k].dof, prior)
        posteriors[k] = prior.condition(training)
    return replace(old, posteriors=posteriors)

"""Estimates of every output at any point, from the models and the point's own replications.

After a batch, :meth:`Surrogate.absorb` tests the old models on the new data, and :func:`refit`
then fits new ones. Each returns a new surrogate.
"""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import TINY, Array
from mosimopt.models.anchors import Anchors, first_anchors, next_anchors
from mosimopt.models.calibration import updated_inflation
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.estimates import Estimates
from mosimopt.models.failure import FailureModel, certain_failures, fit_failures
from mosimopt.models.focus import Focus
from mosimopt.models.likelihood import MAX_TUNING_POINTS
from mosimopt.models.link import Links
from mosimopt.models.noise import Noise, fit_noise, independent_noise
from mosimopt.models.observations import Observations
from mosimopt.models.regression import KnownOutputs, PointFits, Regression
from mosimopt.models.sampling import weighted_sample
from mosimopt.models.scaling import Sample, tune_with_link
from mosimopt.models.shrinkage import shrink
from mosimopt.models.trend import Trend

#: A fit takes at most this many points, so that its cost stops growing with the run.
_MAX_POINTS = 1800
#: A point's chance to be among them falls as one over its rank plus this.
_RANK_OFFSET = 50.0
#: Coordinates are learned from the gradients at this many points.
_N_GRADIENTS = 200


@dataclass(frozen=True, eq=False)
class Models:
    """The fitted parts of a surrogate."""

    regression: Regression
    fitted_rows: Array  #: the observed points that the regression took
    fits: PointFits
    anchors: Anchors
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
        self.links = links = models.anchors.links
        self.supports = models.anchors.supports
        self.n_revisions = data.n_revisions
        fits, own, anchor = models.fits, self.noise.residual.moments, models.anchors.mode
        noise = self.noise.residual.variance * self.regression.noise_factors / own.weight
        # From here on, all is on the latent scale.
        fitted, observed = links.latent(fits.mean), links.working(own.mean, anchor)
        of_fit, of_own = links.slope(fits.mean) ** -2, links.slope(anchor) ** -2
        discrepancy = of_fit * fits.discrepancy
        deviation = np.sqrt(of_own * noise + discrepancy + TINY)
        self.surprise = (fitted - observed) / deviation * (noise > 0)
        # A point whose own replications scatter more than the noise model says is trusted less.
        noise = of_own * np.maximum(noise, own.squares / own.weight / (data.dof[:, None] + 1))
        latent, variance = shrink(
            fitted, of_fit * fits.variance, discrepancy, observed, noise, data.n[:, None]
        )
        mean = np.where(noise > 0, links.mean(latent), own.mean)
        variance *= links.slope(mean) ** 2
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

    @property
    def may_fail(self) -> bool:
        """Whether a point that was never simulated may turn out to be unusable."""
        return self.models.failures is not None or self.data.has_failures

    def model_error(self, U: Array) -> Array:
        """Return the latent standard errors that new points would have in the place of these."""
        mean, variance = self.regression.predict(U)
        return np.sqrt(variance * self.models.inflation) / self.links.slope(mean)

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
        embedded = self._embedding(data.U)
        anchors = next_anchors(data, embedded, fits, self.links, self.noise.raw.functions)
        noise, links = fit_noise(data, embedded, fits, anchors), anchors.links
        rows = data.find(test_points)
        rows = rows[(rows >= n_old) & (data.n[rows] > 0)]
        anchor, predicted = anchors.mode[rows], fits.mean[rows]
        inflation = updated_inflation(
            models.inflation,
            links.working(noise.residual.moments.mean[rows], anchor) - links.latent(predicted),
            variance[rows - n_old] / links.slope(predicted) ** 2,
            noise.residual.variance_of_means[rows] / links.slope(anchor) ** 2,
        )
        return Surrogate(
            data, replace(models, fits=fits, anchors=anchors, noise=noise, inflation=inflation)
        )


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
    anchors = first_anchors(data)
    trend = Trend(coordinates, data.U[focus.rows[:MAX_TUNING_POINTS]], focus.relevance)
    unfitted = Models(
        Regression(trend, {}, anchors.links, known),
        focus.rows,
        PointFits.unfitted(sample_means(data).mean),
        anchors,
        independent_noise(data, coordinates.embedding(data.U), anchors),
        inflation=np.ones(len(data.unit)),
        failures=None,
    )
    return _fit(data, focus, unfitted, trend, rng, retune=True)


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
    return _fit(data, focus, models, trend, rng, retune=retune)


def _subsample(focus: Focus, data: Observations, rng: np.random.Generator) -> Focus:
    """Draw the points to fit, without replacement: the relevant first, but some from everywhere."""
    weight = np.sqrt(data.n[focus.rows]) / (np.arange(len(focus.rows)) + _RANK_OFFSET)
    return focus.take(weighted_sample(weight, _MAX_POINTS, rng))


def _fit(
    data: Observations,
    focus: Focus,
    old: Models,
    trend: Trend,
    rng: np.random.Generator,
    *,
    retune: bool,
) -> Surrogate:
    """Condition a process for each output that is not exact, and one for the failures."""
    rows, level, anchor = focus.rows, old.noise.residual, old.anchors.mode[focus.rows]
    inputs, links, posteriors = trend.inputs(data.U[rows]), list(old.anchors.links), {}
    means, variances = level.moments.mean[rows], level.variance_of_means[rows]
    for k in np.flatnonzero(~data.is_exact).tolist():
        raw = old.noise.raw.moments.mean[rows, k]
        sample = Sample(k, focus, inputs, means[:, k], raw, anchor[:, k], variances[:, k])
        is_same_link = k in old.regression.posteriors and links[k] == old.regression.links[k]
        prior = old.regression.posteriors[k].prior if is_same_link else None
        if prior is None or retune:
            links[k], prior = tune_with_link(trend, sample, level.functions[k].dof, links[k], prior)
        posteriors[k] = prior.condition(sample.under(links[k]))
    regression = replace(old.regression, trend=trend, posteriors=posteriors, links=Links(links))
    failures = None
    if data.has_failures or len(focus.fallen):
        failures = fit_failures(data, rows, focus.fallen, trend, old.failures, rng, retune=retune)
    fits = old.fits.refitted(rows, regression, regression.links.working(means, anchor))
    anchors = replace(old.anchors, links=regression.links)
    return Surrogate(
        data, Models(regression, rows, fits, anchors, old.noise, old.inflation, failures)
    )

"""The model of one output's mean. The package's docstring has its formulas."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import skew

from mosimopt.core.types import TINY, Array
from mosimopt.models.anchors import is_at_end
from mosimopt.models.common_streams import StreamEffects
from mosimopt.models.embedding import Embedding
from mosimopt.models.gaussian_process import Belief, GaussianProcess, Posterior
from mosimopt.models.likelihood import MAX_TUNING_POINTS
from mosimopt.models.link import Link
from mosimopt.models.noise import VarianceFunction
from mosimopt.models.observations import Index, Replications
from mosimopt.models.trend import Inputs
from mosimopt.statistics.significance import variance_ratio_p

#: A signal lowers the held-out chi-square by this much, or is this many times the noise.
_LEAST_GAIN = 10
#: Or it passes an F test at this level, which is low because it is made after every batch.
_SIGNIFICANCE = 1e-4
#: The term ``(2 z**2 + 1) / (6 z)`` at the ``z`` of a 95% interval.
_CORNISH_FISHER = 0.74


class Choice(NamedTuple):
    """Which of the rival links a model has, and on how many calls it was chosen."""

    number: int
    n_calls: int


@dataclass(frozen=True, eq=False)
class Task:
    """What a model is to learn from.

    Attributes
    ----------
    calls : Replications
        Their designs are in order of importance.
    distance : ndarray
        How far each design is from those of interest. The discrepancy may grow with it.
    limits : ndarray
        The values at which the caller has a limit.
    is_deterministic : bool
        Whether the output was declared to have no noise.
    n_tuned : int
        How many of the first designs the hyperparameters are tuned on.
    """

    embedding: Embedding
    calls: Replications
    distance: Array
    limits: Array
    is_deterministic: bool = False
    n_tuned: int = MAX_TUNING_POINTS

    @property
    def is_noisy(self) -> bool:
        return not (self.is_deterministic or self.calls.is_noise_free)


@dataclass(frozen=True, eq=False)
class MeanModel:
    """A fitted model. Its beliefs are of latent values, which ``link.mean`` turns into means.

    ``bias`` says by how much the new designs of interest exceeded what its predecessor predicted.
    """

    task: Task
    choice: Choice
    variance_function: VarianceFunction
    posterior: Posterior
    index: Index
    streams: StreamEffects = field(default_factory=StreamEffects)
    bias: float = 0.0

    @property
    def parts(self) -> tuple[Choice, VarianceFunction, GaussianProcess]:
        """What a later fit keeps unless it is tuned."""
        return self.choice, self.variance_function, self.posterior.prior

    @property
    def link(self) -> Link:
        return self.variance_function.link

    @property
    def scale(self) -> float:
        """The usual spread of the latent values."""
        return self.posterior.prior.scale

    def predict(self, U: Array, distance: Array | None = None) -> Belief:
        """Return the latent values at designs. A design's own calls count for it."""
        distance = np.zeros(len(U)) if distance is None else distance
        rows = self.index.find(U)
        belief = self.posterior.predict(self.inputs(U), rows, distance)
        if self.task.is_noisy:
            return belief
        exact = self.link.latent(self.task.calls.moments.mean[rows])
        return belief.given(rows >= 0, exact)

    def held_out(self, U: Array, distance: Array) -> tuple[Array, Array]:
        """Return the latent mean and variance at designs, as the other designs tell them."""
        rows, posterior = self.index.find(U), self.posterior
        mean, variance = posterior.held_out[rows], posterior.held_out_variance[rows]
        if (is_new := rows < 0).any():
            belief = self.predict(U[is_new], distance[is_new])
            mean[is_new], variance[is_new] = belief.mean, belief.variance
        return mean, variance

    def smooth_mean(self, U: Array) -> Array:
        """Return the means without the designs' own discrepancies, which takes far less time."""
        return self.link.mean(self.posterior.mean(self.inputs(U)))

    def gradient(self, U: Array) -> Array:
        """Return the gradient of the latent values, by the ordered variables."""
        embedding = self.task.embedding
        return self.posterior.gradient(embedding(U))[:, : len(embedding.ordered)]

    def noise(self, mean: Array) -> Array:
        """Return the latent variance of a replication, less what its stream reveals."""
        function, mean = self.variance_function, self.link.inside(mean)
        return self.scale**2 * self.posterior.prior.noise(
            function.known(mean), function.terms(mean)
        )

    def raw_noise(self, mean: Array) -> Array:
        """Return the variance of a replication as the simulator gives it."""
        noise = self.noise(mean)
        if self.streams.noise_sizes is not None:
            noise = np.maximum(noise, self.variance_function.terms(mean) @ self.streams.noise_sizes)
        return noise * self.link.slope(mean) ** 2

    def common_variance(self, mean: Array) -> Array:
        """Return the latent variance of the shift that all designs of interest may share."""
        mean = self.link.inside(mean, 1)  # calls at the very end of a range cannot shift it
        of_streams = self.streams.common_share * self.raw_noise(mean) / self.link.slope(mean) ** 2
        return of_streams + self.bias**2

    def standard_error(self, latent: Array, variance: Array) -> Array:
        """Return the standard errors of the means, for latent values with these variances.

        Under a link an interval is lopsided, and two errors reach its far end.
        Skewed noise widens them by about the Cornish-Fisher term (Johnson 1978), for a mean of
        ``noise / variance`` calls.
        """
        mean = self.link.mean(latent)
        variance = variance * self.posterior.dispersion + self.common_variance(mean)
        noise = self.task.is_noisy * self.raw_noise(mean) / self.link.slope(mean) ** 2
        skewed = abs(self.skewness) * np.sqrt(variance * noise) / (variance + noise + TINY)
        error, values = np.sqrt(variance) * (1 + _CORNISH_FISHER * skewed), self.task.calls.values
        # A link's tails are not followed beyond the values that were seen.
        ends = np.array([self.link.mean(latent + side * 2 * error) for side in (-1, 1)])
        ends = np.clip(ends, np.minimum(values.min(), mean), np.maximum(values.max(), mean))
        return np.maximum(np.abs(ends - mean).max(axis=0) / 2, error * self.link.slope(mean))

    def scores(self, least_variance: float = TINY) -> Array:
        """Return by how many deviations each call misses what the other designs predict."""
        posterior, calls = self.posterior, self.task.calls
        expected = self.link.mean(posterior.held_out)
        error = posterior.held_out_variance * self.link.slope(expected) ** 2
        variance = error[calls.design] + self.raw_noise(expected)[calls.design] / calls.counts
        return (calls.values - expected[calls.design]) / np.sqrt(variance + least_variance)

    @cached_property
    def skewness(self) -> float:
        """That of the noise. Among many values, a near miss of a range's end is no extreme."""
        has_many_values = len(np.unique(self.task.calls.values)) > 2
        scores = self.scores(has_many_values * self.link.softness**2 + TINY)
        if not (self.task.is_noisy and np.ptp(scores) > 1):
            return 0.0
        # At the far end of a steep trend, a large residual is the model's misfit and not the noise.
        is_misfit = is_at_end(self.posterior.held_out[self.task.calls.design], scores)
        return float(skew(np.where(is_misfit, np.clip(scores, -3, 3), scores)))

    def has_signal(self, least_gain: float = _LEAST_GAIN) -> bool:
        """Whether the designs differ by more than noise explains, or predict one another."""
        posterior = self.posterior
        y, precision = posterior.y, 1 / (posterior.noise + posterior.discrepancy)
        squares = (y - np.average(y, weights=precision)) ** 2
        gain = precision @ (squares - (y - posterior.held_out) ** 2)
        ratio, dof = squares.sum() / (posterior.noise.sum() + TINY), self.task.calls.dof.sum()
        is_spread = variance_ratio_p(ratio, len(y) - 1, dof) < _SIGNIFICANCE
        return bool(gain > least_gain or is_spread or ratio > _LEAST_GAIN)

    def inputs(self, U: Array) -> Inputs:
        """Return designs as the posterior takes them."""
        return self.posterior.prior.trend.inputs(self.task.embedding(U))

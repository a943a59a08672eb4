"""The noise of all outputs: its variance, and what is left once common streams are allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.anchors import Anchors
from mosimopt.models.common_streams import stream_effects
from mosimopt.models.observations import Moments, Observations
from mosimopt.models.regression import PointFits
from mosimopt.models.variance_function import VarianceFunction

#: Standard errors widen once the overdispersion passes this, and then with this power of it.
_TOLERATED_OVERDISPERSION, _TAIL_POWER = 2, 0.2


@dataclass(frozen=True, eq=False)
class NoiseLevel:
    """Replications pooled by point, with a model of each output's variance.

    Another noise model takes the place of ``VarianceFunction`` in :meth:`fit`, with the same call
    and attributes.
    ``variance`` is that of one replication, for each observed point and output.
    """

    moments: Moments
    functions: Sequence[VarianceFunction]
    variance: Array

    @classmethod
    def fit(cls, moments: Moments, dof: Array, embedded: Array, anchors: Anchors) -> "NoiseLevel":
        """Model the variance from the points' embedding and their estimated values."""
        columns = zip(anchors.held_out.T, moments.squares.T, anchors.supports, strict=True)
        functions = [VarianceFunction(embedded, v, s, dof, support) for v, s, support in columns]
        return cls(moments, functions, _variances(functions, embedded, anchors.mode))

    @property
    def variance_of_means(self) -> Array:
        """The variance of each entry of ``moments.mean``."""
        return self.variance / self.moments.weight

    def at(self, embedded: Array, value: Array) -> Array:
        """Return the variance of one replication at any embedded points with these values."""
        return _variances(self.functions, embedded, value)


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise as the simulator gives it, and as the regression meets it.

    Attributes
    ----------
    raw : NoiseLevel
        Of the replications as they came.
    residual : NoiseLevel
        Of the replications less their streams' effects. Without common streams it is ``raw``.
    correlation, n_streams : ndarray, float
        As in :class:`StreamEffects`, for each output. Without common streams, 0 and infinity.
    """

    raw: NoiseLevel
    residual: NoiseLevel
    correlation: Array
    n_streams: float = np.inf

    @property
    def is_present(self) -> bool:
        """Whether any output has differed between replications."""
        return any(function.is_noisy for function in self.raw.functions)

    @property
    def tail_allowance(self) -> Array:
        """The factor on each output's standard errors for heavy tails.

        A sample that happens to lack the rare large values is too low in both mean and variance.
        """
        excess = [f.overdispersion / _TOLERATED_OVERDISPERSION for f in self.raw.functions]
        return np.maximum(excess, 1) ** _TAIL_POWER


def independent_noise(data: Observations, embedded: Array, anchors: Anchors) -> Noise:
    """Model the noise as if no replications shared a stream."""
    raw = NoiseLevel.fit(data.pool(data.values), data.dof, embedded, anchors)
    return Noise(raw, raw, np.zeros(len(raw.functions)))


def fit_noise(data: Observations, embedded: Array, fits: PointFits, anchors: Anchors) -> Noise:
    """Model the noise, remove what common streams share, and model what is left."""
    noise = independent_noise(data, embedded, anchors)
    if not (data.stream >= 0).any():
        return noise
    raw, correlation, n_streams = noise.raw, noise.correlation.copy(), noise.n_streams
    values, weights = data.values.copy(), np.ones_like(data.values)
    for k, (function, support) in enumerate(zip(raw.functions, anchors.supports, strict=True)):
        if not function.is_noisy or support.is_two_valued:  # it would lose its two values
            continue
        residual = values[:, k] - fits.mean[data.point, k]
        model_error = (fits.variance + fits.discrepancy)[data.point, k]
        effects = stream_effects(data.stream, residual, raw.variance[data.point, k], model_error)
        values[:, k] -= effects.effect
        weights[:, k] = effects.weight
        correlation[k], n_streams = effects.correlation, effects.n_streams
    left = NoiseLevel.fit(data.pool(values, weights), data.dof, embedded, anchors)
    return Noise(raw, left, correlation, n_streams)


def _variances(functions: Sequence[VarianceFunction], embedded: Array, value: Array) -> Array:
    return np.column_stack([f(embedded, v) for f, v in zip(functions, value.T, strict=True)])

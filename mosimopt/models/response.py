"""One output over the whole space, fitted once to calls that any optimizer has made.

It is a surrogate that knows where the designs of interest lie. Its error bars are corrected
locally, by how well it predicts the nearby designs when each is held out. Far from the data much
depends on the link, so they also allow for what a rival with a compressing link predicts.
"""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mosimopt.core.types import TINY, Array
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.embedding import Embedding
from mosimopt.models.focus import Focus, Region
from mosimopt.models.link import symmetric_error
from mosimopt.models.observations import Observations
from mosimopt.models.surrogate import Surrogate, first_fit, refit

_N_TUNINGS = 4
#: The factors on the model's variance that are tried, and the mean and deviation of their
#: logarithm's prior.
_FACTORS, _PRIOR_MEAN, _PRIOR_SD = np.geomspace(0.4, 10_000, 28), 0.0, 0.9
#: A held-out error has Student's law with so many degrees of freedom.
_DOF = 6
#: So many designs near a point set its factor.
_N_NEIGHBOURS = 40
#: A factor on the variance that common streams leave, since a few of them weigh most at any point.
_COMMON_MARGIN = 3.0
#: The rival's link is favoured by this log likelihood a point.
_RIVAL_BONUS = 0.3
#: Points are predicted in blocks of this many, to bound the memory.
_BLOCK = 2000


@dataclass(frozen=True)
class Accuracy:
    """How well designs are predicted when each is held out.

    ``error`` is the root mean square error, less what the noise of the held-out means accounts for.
    ``explained`` is the share of the true values' variance that is not such error.
    ``noise`` is the usual deviation of one replication.
    """

    explained: float
    error: float
    noise: float


class Response:
    """A model of the one output in ``data``, most exact near the points ``centres``."""

    def __init__(
        self, data: Observations, embedding: Embedding, centres: Array, rng: np.random.Generator
    ) -> None:
        self._data, self._embedding, self._centres = data, embedding, embedding(centres)
        untouched, same_rng = deepcopy((data, rng))
        self._surrogate = surrogate = self._fit(data, centres, rng)
        link, self._rival = surrogate.links[0], None
        if not link.is_compressed and link.high - link.low == np.inf:
            self._rival = self._fit(untouched, centres, same_rng, _RIVAL_BONUS)
        models, links = surrogate.models, surrogate.links
        rows, posterior = models.fitted_rows, surrogate.regression.posteriors[0]
        self._weights = posterior.prior.inverse_lengths[: len(embedding.variable_of)]
        self._near = embedding(data.U[rows]) * self._weights
        level, anchor = surrogate.noise.residual, models.anchors.mode[rows]
        self._own, self._held_out = level.moments.mean[rows, 0], models.fits.held_out[rows, 0]
        self._noise = (level.variance_of_means * surrogate.regression.noise_factors)[rows, 0]
        latent = links.working(level.moments.mean[rows], anchor)[:, 0]
        free = 1 - np.minimum(posterior.leverage, 1 - 1 / len(rows) ** 2)
        misses = (latent - posterior.fitted_mean) / free
        stated = posterior.fitted_variance / free + posterior.fitted_discrepancy
        noise = self._noise / links.slope(anchor)[:, 0] ** 2
        total = _FACTORS * stated[:, None] + noise[:, None] + TINY
        self._losses = np.log(total) / 2 + (_DOF + 1) / 2 * np.log1p(
            misses[:, None] ** 2 / total / _DOF
        )

    def _fit(
        self, data: Observations, centres: Array, rng: np.random.Generator, bonus: float = 0.0
    ) -> Surrogate:
        none, is_unreplicated = data.U[:0], data.lacks_replications
        mean = data.pool(data.values).mean
        if is_unreplicated:
            data.lend_scatter(None)
        rows = np.flatnonzero(data.n > 0)
        distance = self._distance(data.U[rows])
        rows, distance = rows[np.argsort(distance, kind="stable")], np.sort(distance)
        near = rows[: max(len(rows) // 3, 2)]
        E, y = self._embedding(data.U[near]), mean[near]
        endless = np.full(1, np.inf)
        self._region = Region(-endless, endless, y, y.std(axis=0) + TINY)
        relevance = np.abs((E - E.mean(axis=0)).T @ (y - y.mean()))[:, 0]
        focus = Focus(rows, mean[rows], distance, self._region, centres, relevance, rows[:0], bonus)
        surrogate = first_fit(data, Coordinates.blank(self._embedding, 1), focus, rng)
        for _ in range(_N_TUNINGS):
            if is_unreplicated:
                data.lend_scatter(surrogate.models.fits.held_out)
            surrogate = refit(surrogate.absorb(none), focus, rng, retune=True)
        return surrogate

    def _distance(self, U: Array) -> Array:
        return cdist(self._embedding(U), self._centres).min(axis=1)

    def mean(self, U: Array) -> Array:
        """Return the smooth model's means at points of the cube, in the data's own units."""
        regression, data = self._surrogate.regression, self._data
        posterior, link = regression.posteriors[0], regression.links[0]
        blocks = np.array_split(U, len(U) // _BLOCK + 1)
        latent = np.concatenate([posterior.mean(regression.trend.inputs(b)) for b in blocks])
        return data.origin + data.unit * link.mean(latent)

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the means with their standard errors. A design's own calls count for it."""
        blocks = np.array_split(U, len(U) // _BLOCK + 1)
        mean, se = np.hstack([self._predict(block) for block in blocks])
        return self._data.origin + self._data.unit * mean, self._data.unit * se

    def _predict(self, U: Array) -> Array:
        surrogate, data = self._surrogate, self._data
        points, link, rows = surrogate(U), surrogate.links[0], data.find(U)
        mean, variance = points.mean[:, 0], points.se[:, 0] ** 2
        distances = self._region.distances(link, 0, mean, self._distance(U))
        prior = surrogate.regression.posteriors[0].prior
        remote = prior.discrepancy(distances) - prior.discrepancy(0 * distances)
        n = data.n_at(rows)
        variance = (variance + (n == 0) * remote * link.slope(mean) ** 2) * self._factors(U)
        with np.errstate(divide="ignore"):  # its own calls bound a design's error
            variance = np.fmin(variance, (2 * surrogate.raw_noise(points)[:, 0] + TINY) / n)
        variance += _COMMON_MARGIN * surrogate.common_error(points)[:, 0] ** 2
        se = np.sqrt(variance) * surrogate.noise.tail_allowance
        if link.is_bounded:
            se = symmetric_error(link, mean, se / link.slope(mean), z=2)
        if self._rival is not None:
            se = np.hypot(se, self._rival(U).mean[:, 0] - mean)
        return np.array([mean, se])

    def _factors(self, U: Array) -> Array:
        """Return the posterior mean of each point's factor, given its neighbours' errors."""
        squares = cdist(self._embedding(U) * self._weights, self._near, "sqeuclidean")
        k = min(_N_NEIGHBOURS, len(self._near) - 1)
        reach = np.partition(squares, k, axis=1)[:, [k]] + TINY
        weights = np.maximum(1 - (squares / reach) ** 2, 0)
        prior = ((np.log(_FACTORS) - _PRIOR_MEAN) / _PRIOR_SD) ** 2 / 2
        return np.asarray(softmax(-weights @ self._losses - prior, axis=1) @ _FACTORS)

    def accuracy(self, U: Array) -> Accuracy:
        """Judge the held-out predictions over the region from which ``U`` are drawn.

        A design counts for the points that it is nearest to, so a crowd of them counts once.
        """
        surrogate, unit = self._surrogate, float(self._data.unit[0])
        nearest = cdist(self._embedding(U) * self._weights, self._near).argmin(axis=1)
        weights = np.bincount(nearest, minlength=len(self._near)) / len(U)
        own, held_out, noise, fits = self._own, self._held_out, self._noise, surrogate.models.fits
        doubt = (fits.variance + fits.discrepancy)[surrogate.models.fitted_rows, 0]
        squares = (own - held_out) ** 2
        gains = (own - weights @ own) ** 2 - squares
        # Where the noise dwarfs the error, a difference of the two is mostly chance.
        excess = _surely(squares - noise, weights) - weights @ noise * np.sqrt(
            2 / max(surrogate.noise.raw.functions[0].dof, 1)
        )
        missed = max(excess, weights @ doubt)
        gain = weights @ gains if _surely(gains, weights) > 0 else 0.0
        explained = gain / (gain + missed + TINY)
        usual = (
            weights
            @ (surrogate.noise.raw.variance * surrogate.regression.noise_factors)[
                surrogate.models.fitted_rows, 0
            ]
        )
        return Accuracy(float(explained), unit * np.sqrt(missed), unit * np.sqrt(usual))


def _surely(values: Array, weights: Array) -> float:
    """Return a weighted mean less its standard error."""
    mean = weights @ values
    return float(mean - np.sqrt(weights**2 @ (values - mean) ** 2))

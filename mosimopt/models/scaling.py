"""Choosing an output's link by its marginal likelihood, after Snelson et al. (2004)."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.focus import Focus
from mosimopt.models.gaussian_process import GaussianProcess, TrainingData
from mosimopt.models.likelihood import MAX_TUNING_POINTS, evidence, tune
from mosimopt.models.link import Link, Links
from mosimopt.models.trend import Inputs, Trend

#: The widths that are tried, in usual distances of the values from the centre.
_WIDTHS = (0.1, 0.5, 3.0)
#: Those for an output with one end, from that end and in softnesses.
_BOUNDED_WIDTHS = (6.0, 30.0)
#: A link must be about linear over the noise, or it would fit the noise's shape and miss the mean.
#: So its width is at least this many deviations, at so many points nearest to its centre.
_WIDTH_IN_DEVIATIONS, _N_NEAREST = 3.0, 20
#: Nor is an output compressed that has one value at this share of the points. The link would only
#: shrink around that plateau, whose density has no bound.
_PLATEAU_SHARE = 0.3
#: The centres that are tried are these quantiles of the values.
_CENTRES = (0.02, 0.5, 0.98)
#: A link must gain this much log likelihood for compressing, and this much more for each point.
_PRICE, _PRICE_A_POINT = 4.0, 0.1
#: A rival is tuned if, untuned, it comes within this much log likelihood a point.
_HOPE = 0.05
#: The latent values of a bounded output are expected to vary by this many softnesses or more.
_BOUNDED_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Sample:
    """Output ``k`` at the points of a focus: their means, anchors, and the means' variances.

    ``observed`` is corrected for common streams, and ``raw`` is not.
    """

    k: int
    focus: Focus
    inputs: Inputs
    observed: Array
    raw: Array
    anchor: Array
    noise: Array

    def under(self, link: Link) -> TrainingData:
        """Return the training data on the latent scale of a link."""
        focus, k = self.focus, self.k
        y = Links([link]).working(self.observed[:, None], self.anchor[:, None])[:, 0]
        distances = focus.region.distances(link, k, focus.mean[:, k], focus.remoteness)
        noise = self.noise / link.slope(self.anchor) ** 2
        return TrainingData(self.inputs, y, noise, distances, _BOUNDED_SPREAD * link.softness)


def tune_with_link(
    trend: Trend, sample: Sample, noise_dof: float, link: Link, previous: GaussianProcess | None
) -> tuple[Link, GaussianProcess]:
    """Return the better of the present link and its likeliest rival, with a tuned prior."""
    anchor, noise = sample.anchor[:MAX_TUNING_POINTS], sample.noise[:MAX_TUNING_POINTS]
    bonus = sample.focus.compression_bonus
    n_alike = np.unique(sample.raw, return_counts=True)[1].max()
    is_flat = not link.is_bounded and n_alike > max(_PLATEAU_SHARE * len(sample.observed), 1)
    is_narrow = link.width < _least_width(link.centre, anchor, noise) / 2
    if link.is_compressed and (is_flat or is_narrow):
        link, previous = replace(link, centre=0.0, width=np.inf), None

    def merit(link: Link, prior: GaussianProcess, *, rescale: bool = False) -> float:
        data = sample.under(link).head(MAX_TUNING_POINTS)
        price = link.is_compressed * (_PRICE + (_PRICE_A_POINT - bonus) * len(anchor))
        return evidence(prior, data, rescale=rescale) - np.log(link.slope(anchor)).sum() - price

    prior = tune(trend, sample.under(link), noise_dof, previous)
    rivals = _rivals(link, anchor, noise)
    if is_flat or not rivals:
        return link, prior
    merits = [merit(rival, prior, rescale=True) for rival in rivals]
    rival, present = rivals[int(np.argmax(merits))], merit(link, prior)
    if max(merits) < present - (_HOPE + bonus) * len(anchor):
        return link, prior
    data = sample.under(rival)
    start = replace(prior, scale=data.head(MAX_TUNING_POINTS).spread or prior.scale)
    tuned = tune(trend, data, noise_dof, start)
    return (rival, tuned) if merit(rival, tuned) > present else (link, prior)


def _rivals(link: Link, anchor: Array, noise: Array) -> list[Link]:
    """Return the other links with the same range that are worth a try."""
    if link.high - link.low < np.inf:
        return []
    rivals = [replace(link, centre=0.0, width=np.inf)]
    if link.is_bounded:  # near the end it is a logarithm already
        end = link.low if link.low > -np.inf else link.high
        tried = [(end, share * link.softness) for share in _BOUNDED_WIDTHS]
    else:
        values = np.unique(anchor)
        centres = np.quantile(values, _CENTRES).tolist()
        usual = [float(np.median(np.abs(values - centre))) for centre in centres]
        tried = [(c, share * u) for c, u in zip(centres, usual, strict=True) for share in _WIDTHS]
    for centre, width in tried:
        width = max(width, _least_width(centre, anchor, noise))
        if 0 < 2 * width < np.abs(anchor - centre).max():
            rivals.append(replace(link, centre=centre, width=width))
    return [rival for rival in dict.fromkeys(rivals) if rival != link]


def _least_width(centre: float, anchor: Array, noise: Array) -> float:
    n = min(_N_NEAREST, 1 + len(anchor) // 3)
    nearest = np.argsort(np.abs(anchor - centre), kind="stable")[:n]
    return _WIDTH_IN_DEVIATIONS * float(np.sqrt(np.median(noise[nearest])))

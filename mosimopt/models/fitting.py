"""Fitting the model of one output's mean, by iteratively reweighted least squares."""

from dataclasses import dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.anchors import anchors
from mosimopt.models.calibration import evident_bias
from mosimopt.models.common_streams import StreamEffects, stream_effects
from mosimopt.models.gaussian_process import GaussianProcess, Posterior, TrainingData
from mosimopt.models.hyperparameters import Hyperparameters, Hyperprior
from mosimopt.models.likelihood import tune
from mosimopt.models.link import Link, bounded_link, compressing_links
from mosimopt.models.mean import Choice, MeanModel, Task
from mosimopt.models.noise import IS_FLAT, VarianceFunction
from mosimopt.models.observations import Index, Moments
from mosimopt.models.trend import Trend

#: A fit from nothing alternates this often between tuning and linearising the link.
N_ROUNDS = 3
#: A link must gain this much log likelihood for each design to be allowed to compress.
_COMPRESSION_PRICE = 0.1
#: Links are compared on at most this many designs.
_MAX_FOR_LINKS = 100
#: Designs within this distance are all of interest.
_NEAR = 0.05
#: The replications of a real outlier count this often, or it would pass for noise that grows
#: with the mean, and the model would never learn it.
_OUTLIER_EMPHASIS = 8
#: The means of a flat model are expected to vary by this proportion of the values' deviation.
_FLAT_SCALE = 0.1


def fit_mean(task: Task, previous: MeanModel | None = None, *, retune: bool = True) -> MeanModel:
    """Return a model of the calls. That of earlier calls, if there is one, is carried on."""
    bounded = bounded_link(task.calls, task.limits)
    if previous is not None and _kind(previous.link, previous.task) == _kind(bounded, task):
        return _refit(task, bounded, previous, retune=retune)
    moments = task.calls.moments
    start = 0.5 * (moments.mean + moments.mean.mean()) if bounded.is_bounded else moments.mean
    none = np.zeros(len(start), dtype=bool)
    data = _Anchored(task, moments, bounded.inside(start), none, is_held_out=False)
    model = data.model(*data.tuned(bounded, None))
    for _ in range(N_ROUNDS - 1):
        model = _refit(task, bounded, model, retune=True)
    return model


def tune_afresh(task: Task, model: MeanModel) -> MeanModel:
    """Return a model with the link of another, but with hyperparameters tuned from their prior."""
    anchor = model.link.inside(model.link.mean(model.predict(task.calls.U, task.distance).mean))
    data = _Anchored(task, task.calls.moments, anchor, np.zeros(len(anchor), dtype=bool))
    start = None
    for _ in range(2):
        _, function, prior = data.tried(model.link, start, slice(task.n_tuned))
        start = prior.hyperparameters
    return data.model(model.choice, function, prior)


def fit_flat(task: Task, previous: MeanModel | None = None, *, retune: bool = True) -> MeanModel:
    """Do as :func:`fit_mean` for values whose mean is expected to vary far less than they do.

    The model is linear in the values, with even noise. Calls on one stream are taken to be equal.
    """
    calls = task.calls
    data = _Anchored(task, calls.moments, calls.moments.mean, np.zeros(len(calls.U), bool), False)
    parts = None if previous is None else previous.parts
    if parts is None or retune:
        function, prior = data.untuned(Link())
        start = replace(prior.hyperparameters, noise=np.full(len(IS_FLAT), -np.log(_FLAT_SCALE)))
        start = start if previous is None else previous.posterior.prior.hyperparameters
        prior = replace(prior, hyperparameters=start, scale=_FLAT_SCALE * (calls.values.std() or 1))
        prior, _ = tune(prior, data.linearised(function, prior.trend, slice(task.n_tuned)))
        parts = Choice(0, 0), function, prior
    sizes = np.unique(calls.stream[calls.stream >= 0], return_counts=True)[1]
    shared = float(sizes @ (sizes - 1)) / len(calls.stream) ** 2
    return replace(data.model(*parts), streams=StreamEffects(common_share=shared))


def _kind(link: Link, task: Task) -> tuple[float, ...]:
    calls = task.calls
    return link.low, link.high, task.is_noisy, bool(np.ptp(calls.values)), calls.is_noise_known


def _refit(task: Task, bounded: Link, previous: MeanModel, *, retune: bool) -> MeanModel:
    """Make one step, in which each design is seen through what the others predicted for it."""
    calls, link, streams = task.calls, previous.link, StreamEffects()
    latent, variance = previous.held_out(calls.U, task.distance)
    # A wild extrapolation would pass for a residual, and feed back through the streams' effects.
    latent = np.clip(latent, *link.latent(np.array([calls.values.min(), calls.values.max()])))
    expected, moments, anchor = link.mean(latent), calls.moments, calls.moments.mean
    slope, is_real = link.slope(expected), np.zeros(len(anchor), dtype=bool)
    if task.is_noisy or bounded.is_bounded:
        anchor, is_real = anchors(link, previous.noise, latent, variance, calls)
    if task.is_noisy and (calls.stream >= 0).any() and bounded.high - bounded.low == np.inf:
        at, terms = calls.design, previous.variance_function.terms(expected) * slope[:, None] ** 2
        residual, error = calls.values - expected[at], variance * slope**2
        streams = stream_effects(
            calls.stream, residual, terms[at] / calls.counts[:, None], error[at]
        )
        moments = calls.pool(calls.values - streams.effect, calls.counts * streams.weight)
    anchor = bounded.inside(np.clip(anchor, calls.values.min(), calls.values.max()))
    data, parts = _Anchored(task, moments, anchor, is_real), previous.parts
    retune |= calls.known_noise != previous.task.calls.known_noise  # the weights have a new unit
    model = data.model(*(data.tuned(bounded, previous) if retune else parts))
    is_new = previous.index.find(calls.U) < 0
    is_new &= task.distance <= np.median(np.r_[task.distance[is_new], 0]) + _NEAR
    miss, total = (
        (moments.mean - expected) / slope,
        variance + previous.noise(expected) / moments.weight,
    )
    return replace(model, streams=streams, bias=evident_bias(miss[is_new], total[is_new]))


@dataclass(frozen=True, eq=False)
class _Anchored:
    """A task's designs, with their observed moments and their anchors."""

    task: Task
    moments: Moments
    anchor: Array
    is_real_outlier: Array
    #: Otherwise the anchors are the designs' own means, and the noise must not depend on them.
    is_held_out: bool = True

    def model(
        self, choice: Choice, function: VarianceFunction, prior: GaussianProcess
    ) -> MeanModel:
        posterior = Posterior(prior, self.linearised(function, prior.trend, slice(None)))
        return MeanModel(self.task, choice, function, posterior, Index(self.task.calls.U))

    def tuned(
        self, bounded: Link, previous: MeanModel | None
    ) -> tuple[Choice, VarianceFunction, GaussianProcess]:
        """Tune the prior. The link is chosen anew if the calls have doubled, or are the same."""
        near, n = slice(self.task.n_tuned), len(self.task.calls.values)
        links = compressing_links(bounded, self.task.calls.moments.mean[near], self.task.limits)
        starts, chosen_at = {}, n
        if previous is not None and previous.choice.number < len(links):
            starts[previous.choice.number] = previous.posterior.prior.hyperparameters
            chosen_at = previous.choice.n_calls
        if not chosen_at < n < 2 * chosen_at:
            # The links compete on a few designs, and the winner then meets the present one on all.
            size = min(len(self.anchor), self.task.n_tuned)
            few, chosen_at = slice(0, size, -(-size // _MAX_FOR_LINKS)), n
            trials = {k: self.tried(link, None, few) for k, link in enumerate(links)}
            best = min(trials, key=lambda k: trials[k][0])
            starts.setdefault(best, trials[best][2].hyperparameters)
        finals = {k: self.tried(links[k], start, near) for k, start in starts.items()}
        best = min(finals, key=lambda k: finals[k][0])
        return Choice(best, chosen_at), *finals[best][1:]

    def tried(
        self, link: Link, start: Hyperparameters | None, rows: slice
    ) -> tuple[float, VarianceFunction, GaussianProcess]:
        """Tune a link's prior, with its loss on the output's own scale (Snelson et al. 2004)."""
        function, prior = self.untuned(link)
        data = self.linearised(function, prior.trend, rows)
        prior, loss = tune(replace(prior, hyperparameters=start or prior.hyperparameters), data)
        loss += (1 + data.dof) @ np.log(link.slope(self.anchor[rows]))
        return loss + _COMPRESSION_PRICE * len(data.y) * link.is_compressed, function, prior

    def untuned(self, link: Link) -> tuple[VarianceFunction, GaussianProcess]:
        task, anchor = self.task, self.anchor[: self.task.n_tuned]
        is_learned = (task.is_noisy and not task.calls.is_noise_known) & (
            IS_FLAT | self.is_held_out
        )
        function = VarianceFunction.over(link, anchor, task.calls.values, is_learned)
        function = replace(function, stated=task.calls.known_noise)
        latent, E = link.latent(anchor), task.embedding(task.calls.U[: self.task.n_tuned])
        trend = Trend(task.embedding, E, latent)
        spread = np.sqrt(np.mean((latent - np.median(latent)) ** 2))
        is_wary = task.is_noisy and len(task.limits) > 0 and not link.is_bounded
        start = Hyperprior(trend.n_var, len(function.usual), is_wary=is_wary).mean
        scale = max(spread, 2 * link.softness) or 1.0
        return function, GaussianProcess(trend, start, scale, is_wary)

    def linearised(self, function: VarianceFunction, trend: Trend, rows: slice) -> TrainingData:
        """Return some observed means on the tangents of the link at their anchors.

        To first order, their expectation is the latent value of the true mean, whatever the noise.
        """
        task, anchor = self.task, self.anchor[rows]
        weight, mean, squares = (moment[rows] for moment in self.moments)
        slope = function.link.slope(anchor)
        emphasis = task.is_noisy * np.where(self.is_real_outlier[rows], _OUTLIER_EMPHASIS, 1)
        return TrainingData(
            trend.inputs(task.embedding(task.calls.U[rows])),
            y=function.link.latent(anchor) + (mean - anchor) / slope,
            distance=task.distance[rows],
            known_noise=function.known(anchor),
            noise_terms=function.terms(anchor),
            weight=weight,
            squares=squares / slope**2 * emphasis,
            dof=task.calls.dof[rows] * emphasis,
        )

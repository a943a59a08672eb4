"""Honest estimates of the chosen solutions, from replications that played no part in the choice."""

from dataclasses import replace

import numpy as np

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import TINY, Array
from mosimopt.models.anchors import anchor
from mosimopt.models.estimates import Estimates
from mosimopt.models.reconciliation import Belief, reconcile
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.state import State
from mosimopt.optimizers.adaptive.tuning import Reporting


def confirmed(state: State, solutions: Estimates, owner: Array, values: Array) -> Estimates:
    """Return the solutions with their estimates updated by fresh, independent replications.

    Row ``j`` of ``values`` belongs to solution ``owner[j]``.
    """
    surrogate, tuning = state.surrogate, state.tuning.reporting
    n = np.bincount(owner, minlength=len(solutions))
    links, noise = surrogate.links, surrogate.raw_noise(solutions)
    mean, se = solutions.mean.copy(), solutions.se.copy()
    slopes = links.slope(mean)
    latent = replace(solutions, mean=links.latent(mean), se=se / slopes)
    embedded = surrogate.regression.trend.coordinates.embedding(solutions.U)
    for k, belief in _beliefs(surrogate, latent, noise / slopes**2, tuning).items():
        link, function, counts = links[k], surrogate.noise.raw.functions[k], np.maximum(n, 1)
        observed = np.where(n > 0, np.bincount(owner, values[:, k], len(n)) / counts, mean[:, k])
        squares = np.bincount(owner, (values[:, k] - observed[owner]) ** 2, len(n))
        scatter = squares / np.maximum(n - 1, 1)
        spread = 0.0 if link.is_identity else latent.se[:, k] ** 2
        fresh = observed, scatter, counts
        at = anchor(link, function, embedded, mean[:, k], *fresh, surrogate.data.n_calls, spread)
        variance = _fresh_noise(function(embedded, at), squares, np.maximum(n - 1, 0), tuning)
        working = link.latent(at) + (observed - at) / link.slope(at)
        of_mean, own = np.array([variance, scatter]) / counts / link.slope(at) ** 2
        value, error = reconcile(
            belief,
            working,
            of_mean,
            n,
            own_noise=own,
            is_normal=not link.is_bounded,
            is_rough=state.is_refuted,
        )
        mean[:, k] = link.mean(value)
        se[:, k] = error * link.slope(mean[:, k])
        is_exact = (n > 0) & (variance == 0)
        mean[is_exact, k], se[is_exact, k] = observed[is_exact], 0.0
    return replace(solutions, mean=mean, se=se * surrogate.noise.tail_allowance)


def _beliefs(
    surrogate: Surrogate, solutions: Estimates, noise: Array, tuning: Reporting
) -> dict[int, Belief]:
    """Return what the models say of their outputs at the solutions, with the errors' covariance.

    That covariance is ``posterior + bias + common common'``:

    - ``posterior`` has the regression's correlations, and the solutions' own standard errors.
    - ``common`` shifts all values alike. It is the correlated part of the noise that streams share,
      which averages out only over their number.
    - ``bias`` varies smoothly along the front. It is the rest of that shared noise, and the error
      of the models' form.
    """
    n_streams, beliefs = surrogate.noise.n_streams, {}
    extra_margin = min((tuning.few_streams / n_streams) ** 2, tuning.max_few_streams_margin)
    on_the_front = np.zeros((*solutions.mean.shape, 2))
    covariances = surrogate.regression.covariances(solutions.U, on_the_front)
    for k, (factor, private) in covariances.items():
        mean, se = solutions.mean[:, k], solutions.se[:, k]
        correlation = surrogate.noise.correlation[k]
        to_se = se / np.sqrt((factor**2).sum(axis=1) + private)  # keeps only the correlations
        factor = factor * to_se[:, None]
        shared = noise[:, k] * (tuning.shared_noise_margin + extra_margin) / n_streams
        varying_share = max(1 - correlation, min(tuning.few_streams_variation * extra_margin, 1))
        bias_sd = np.sqrt(tuning.bias_share * (se**2 + varying_share * shared))
        place = mean / (tuning.bias_length * np.ptp(mean) + TINY)
        bias = np.exp(-0.5 * (place[:, None] - place) ** 2) * np.outer(bias_sd, bias_sd)
        common = np.sqrt(correlation * shared)
        beliefs[k] = Belief(mean, factor @ factor.T + bias, private * to_se**2, common)
    return beliefs


def _fresh_noise(expected: Array, squares: Array, dof: Array, tuning: Reporting) -> Array:
    """Return the variances of single replications: the noise model's, at the fresh ones' level.

    A solution's own scatter must not set its weight. Under skewed noise the high means scatter
    most, so the estimates would be too low.
    """
    if not expected.all():
        return expected + squares.sum() / max(dof.sum(), 1)
    level_dof = tuning.noise_level_dof
    return expected * (level_dof + (squares / expected).sum()) / (level_dof + dof.sum())


def kept_nondominated(
    before: Estimates, after: Estimates, n_obj: int, tuning: Reporting
) -> Estimates:
    """Return ``after`` with its corrections evened out as far as it takes to keep it a front.

    Dominated solutions are not reported, so chance wiggles would tear holes in a dense front. No
    value moves by more than its standard error, and the move is added to that error.
    """
    shift = after.mean - before.mean
    for damping in tuning.dampings:
        move = np.clip(damping * (np.median(shift, axis=0) - shift), -after.se, after.se)
        move[:, n_obj:] = 0
        if nondominated((after.mean + move)[:, :n_obj]).mean() >= tuning.least_nondominated:
            break
    return replace(after, mean=after.mean + move, se=np.hypot(after.se, move))

"""Honest estimates of the chosen solutions, from replications that played no part in the choice."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from mosimopt.core.dominance import nondominated
from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.surrogate import Surrogate, blend

#: Factors by which the models may have misjudged their variance.
_FACTORS = 2.0 ** np.arange(-1, 9)
#: The weight of a belief's private variances, more of them as a share of its whole variance, and
#: the negative log of the prior probability.
_ROUGHNESS = ((0.1, 0.0, 0.0), (1.0, 0.0, 1.2), (10.0, 1.0, 4.7))
#: The share of the front over which an error of the model's form persists.
_REACH = 0.2
_FEW_STREAMS = 25


def confirmed(
    surrogate: Surrogate, solutions: Population, owner: Array, values: Array
) -> Population:
    """Return the solutions with their estimates updated by fresh, independent replications.

    Row ``j`` of ``values`` belongs to solution ``owner[j]``.
    """
    n = np.bincount(owner, minlength=len(solutions))
    noise = surrogate.noise(solutions.U, solutions.mean, raw=True)
    mean, se = solutions.mean.copy(), solutions.se.copy()
    for k, (rows, missed) in enumerate(surrogate.influences(solutions.U)):
        observed = np.bincount(owner, values[:, k], len(n)) / np.maximum(n, 1)
        squares = np.bincount(owner, (values[:, k] - observed[owner]) ** 2, len(n))
        variance = _fresh_noise(noise[:, k], squares, np.maximum(n - 1, 0)) / np.maximum(n, 1)
        private = missed + surrogate.models[k].misfit(np.zeros((len(n), 2)))
        stretch = se[:, k] / np.sqrt((rows**2).sum(axis=1) + private)
        rows = rows * stretch[:, None]
        # What the streams share averages out only over their number. Part of it shifts all values
        # alike. The rest varies smoothly along the front, as do the errors of the model's form.
        # The size and the shape of that shift are in doubt too, the more so with few streams.
        few = min((_FEW_STREAMS / surrogate.n_streams) ** 2, 3.0)
        shared = noise[:, k] * (1.2 + few) / surrogate.n_streams
        unexplained = max(1 - surrogate.share[k], min(0.5 * few, 1))
        level = np.sqrt(surrogate.share[k] * shared)
        drift = np.sqrt(0.5 * (se[:, k] ** 2 + unexplained * shared))
        place = mean[:, k] / (_REACH * np.ptp(mean[:, k]) + 1e-30)
        bias = np.exp(-0.5 * (place[:, None] - place) ** 2) * np.outer(drift, drift)
        belief = Belief(mean[:, k].copy(), rows @ rows.T + bias, private * stretch**2, level)
        mean[:, k], se[:, k] = reconcile(belief, observed, variance, n)
        is_exact = (n > 0) & (variance == 0)
        mean[is_exact, k], se[is_exact, k] = observed[is_exact], 0.0
    return replace(solutions, mean=mean, se=se * surrogate.tail_allowance)


def in_order(before: Population, after: Population, n_obj: int) -> Population:
    """Return ``after`` with its corrections evened out as far as it takes to keep it a front.

    Dominated solutions are not reported, so chance wiggles would tear holes in a dense front. No
    value moves by more than its standard error, and the move is added to that error.
    """
    shift = after.mean - before.mean
    for damping in (0.0, 0.3, 0.6, 1.0):
        move = np.clip(damping * (np.median(shift, axis=0) - shift), -after.se, after.se)
        move[:, n_obj:] = 0
        if nondominated((after.mean + move)[:, :n_obj]).mean() >= 0.95:
            break
    return replace(after, mean=after.mean + move, se=np.hypot(after.se, move))


def _fresh_noise(expected: Array, squares: Array, dof: Array) -> Array:
    """Return the variances of single replications: the noise model's, corrected by fresh ones."""
    if expected.all():
        expected = expected * (10 + (squares / expected).sum()) / (10 + dof.sum())
    return (20 * expected + squares) / (20 + dof)


@dataclass(frozen=True, eq=False)
class Belief:
    """One output at the solutions, before the fresh replications.

    Its errors are the sum of three parts: a ``smooth`` covariance, ``private`` variances that
    neighbours do not share, and a shift common to all, with the deviations ``level``.
    """

    mean: Array
    smooth: Array
    private: Array
    level: Array


def reconcile(belief: Belief, observed: Array, noise: Array, n: Array) -> tuple[Array, Array]:
    """Return posterior means and standard deviations, allowing that the belief is too sure.

    The prior is a mixture of the belief at several sizes and degrees of roughness. The fresh means
    ``observed``, of ``n`` replications and with variances ``noise``, decide the weights.
    """
    seen, own, level = n > 0, np.diag(belief.smooth) + belief.private, belief.level
    residual = (observed - belief.mean)[seen]
    jitter = 1e-8 * (own + level**2).max() + 1e-30
    known = np.diag(noise[seen] + jitter) + np.outer(level[seen], level[seen])
    shifts, variances, losses = [], [], []
    for private, extra, cost in _ROUGHNESS:
        prior = belief.smooth + np.diag(private * belief.private + extra * own)
        # In this basis the fresh means are independent, whatever the size of the prior.
        ratios, basis = eigh(prior[np.ix_(seen, seen)], known)
        z, scalable = residual @ basis, prior[:, seen] @ basis
        common = np.outer(level, level[seen] @ basis)
        for factor in _FACTORS:
            gain, precision = factor * scalable + common, 1 / (1 + factor * np.maximum(ratios, 0))
            shifts.append(gain @ (precision * z))
            variances.append(factor * np.diag(prior) + level**2 - gain**2 @ precision)
            unlikely = cost + 2.5 * np.log1p(np.log(factor / _FACTORS[0]) ** 2 / 6)
            losses.append(0.5 * (z**2 @ precision - np.log(precision).sum()) + unlikely)
    weights = softmax(-np.array(losses))
    shift = weights @ np.array(shifts)
    variance = np.maximum(weights @ (np.array(variances) + (np.array(shifts) - shift) ** 2), 0)
    mean = belief.mean + shift
    alone = blend(mean, variance, np.zeros(len(n)), observed, noise, n)
    return np.where(seen, alone[0], mean), np.sqrt(np.where(seen, alone[1], variance))

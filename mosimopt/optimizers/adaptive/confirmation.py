"""Honest estimates of the chosen solutions, from replications that played no part in the choice."""

import numpy as np
from scipy.linalg import solve_triangular

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.settings import S
from mosimopt.optimizers.adaptive.surrogate import Surrogate, blend

#: Factors by which the models may have understated their variance, and their prior weights.
_FACTORS = np.geomspace(0.25, 256, 11)
#: Variances of errors that neighbours do not share, as multiples of the models' own.
_ROUGHNESS = np.array([0.0, 1.0, 8.0, 64.0])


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
        covariance = rows @ rows.T + np.diag(private)
        stretch = se[:, k] / np.sqrt(np.diag(covariance))
        level = np.sqrt(surrogate.level_variance[k] * noise[:, k])
        covariance = covariance * np.outer(stretch, stretch)
        if S.log is not None:
            S.log.append(
                (mean[:, k].copy(), covariance, level, observed, variance, n, private * stretch**2)
            )
        mean[:, k], se[:, k] = reconcile(mean[:, k], covariance, level, observed, variance, n)
    return Population(solutions.U, mean, se, solutions.risk)


def _fresh_noise(expected: Array, squares: Array, dof: Array) -> Array:
    """Return the variances of single replications: the noise model's, corrected by fresh ones."""
    if expected.all():
        expected = expected * (10 + (squares / expected).sum()) / (10 + dof.sum())
    return (20 * expected + squares) / (20 + dof)


def reconcile(
    mean: Array, covariance: Array, level: Array, observed: Array, noise: Array, n: Array
) -> tuple[Array, Array]:
    """Return the posterior means and standard deviations of values with a doubtful prior.

    The prior is a mixture: the model's ``covariance`` at several sizes, with and without errors
    that neighbours do not share. The fresh means ``observed``, of ``n`` replications and with
    variances ``noise``, decide the weights. ``level`` is the deviation of a shift common to all.
    """
    seen, own = n > 0, np.diag(covariance)
    if not own.any():
        return np.where(seen, observed, mean), np.sqrt(noise) * seen
    # The search prefers points where the model is too hopeful, which biases them all alike.
    covariance = covariance + 0.3 * np.outer(np.sqrt(own), np.sqrt(own))
    residual = (observed - mean)[seen]
    floor = np.diag(noise[seen] + 1e-8 * own.max())
    shifts, variances, losses = [], [], []
    for roughness in _ROUGHNESS:
        for factor in _FACTORS:
            prior = factor * (covariance + roughness * np.diag(own)) + np.outer(level, level)
            root = np.linalg.cholesky(prior[np.ix_(seen, seen)] + floor)
            solved = solve_triangular(root, np.column_stack([residual, prior[seen]]), lower=True)
            z, gain = solved[:, 0], solved[:, 1:]
            shifts.append(z @ gain)
            variances.append(np.diag(prior) - (gain**2).sum(axis=0))
            doubt = np.log(factor) ** 2 / 4 + 1.5 * np.log1p(roughness)
            losses.append(0.5 * z @ z + np.log(np.diag(root)).sum() + doubt)
    weights = np.exp(np.min(losses) - losses)
    weights /= weights.sum()
    shift = weights @ shifts
    variance = np.maximum(weights @ (variances + (shifts - shift) ** 2), 0)
    alone = blend(mean + shift, variance, 0 * variance, observed, noise, n)
    return np.where(seen, alone[0], mean + shift), np.sqrt(np.where(seen, alone[1], variance))

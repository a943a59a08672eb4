"""Correcting a model's estimates by fresh replications, allowing that the model is too sure."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from mosimopt.core.types import TINY, Array
from mosimopt.models.shrinkage import CLIFF, shrink


class _Roughness(NamedTuple):
    """How much of the errors neighbours do not share."""

    private: float  #: the factor on the private variances
    extra: float  #: more of them, as a share of the whole variance
    prior_loss: float  #: the negative log of the prior probability


_ROUGHNESS = (_Roughness(0.1, 0.0, 0.0), _Roughness(1.0, 0.0, 1.2), _Roughness(10.0, 1.0, 4.7))
#: Factors by which the model may have misjudged its variance.
_FACTORS = 2.0 ** np.arange(-1, 9)
#: The negative log of their prior probabilities: a Student's law for the logarithm of a factor.
_FACTOR_LOSSES = [2.5 * np.log1p(np.log(factor / _FACTORS[0]) ** 2 / 6) for factor in _FACTORS]
_MAX_FACTOR_FOR_EVENTS = 2.0
#: This share of the largest variance keeps exact observations from making a singular matrix.
_JITTER = 1e-8


@dataclass(frozen=True, eq=False)
class Belief:
    """One output at some points, before the fresh replications.

    Its errors are the sum of three parts: a ``smooth`` covariance, ``private`` variances that
    neighbours do not share, and a shift common to all, with the deviations ``common``.
    """

    mean: Array
    smooth: Array
    private: Array
    common: Array


def reconcile(
    belief: Belief,
    observed: Array,
    noise: Array,
    n: Array,
    *,
    own_noise: Array | float = 0.0,
    is_normal: bool = True,
    is_rough: bool = False,
) -> tuple[Array, Array]:
    """Return posterior means and standard deviations, by Bayesian model averaging.

    The prior is a mixture of the belief at several sizes and degrees of roughness. The fresh means
    ``observed``, of ``n`` replications and with variances ``noise``, decide the weights (Hoeting et
    al. 1999). Unless the noise ``is_normal``, one rare event would pass for proof of a wrong model.
    The mixture is then narrow, and only a point's own replications can overrule it. They do so
    only beyond ``own_noise``, the variance of their mean by their own scatter. ``is_rough`` says
    that neighbours are known to differ, so the private variances are not explained away.
    """
    own, common = np.diag(belief.smooth) + belief.private, belief.common
    seen = (n > 0) & ((observed - belief.mean) ** 2 <= CLIFF**2 * (own + common**2 + noise))
    seen = seen if seen.any() else n > 0
    residual = (observed - belief.mean)[seen]
    jitter = _JITTER * (own + common**2).max() + TINY
    fixed = np.diag(noise[seen] + jitter) + np.outer(common[seen], common[seen])
    shifts, variances, losses = [], [], []
    factors = _FACTORS if is_normal else _FACTORS[_FACTORS <= _MAX_FACTOR_FOR_EVENTS]
    for roughness in _ROUGHNESS[is_rough:] if is_normal else _ROUGHNESS[1:2]:
        prior = belief.smooth + np.diag(roughness.private * belief.private + roughness.extra * own)
        # In this basis the fresh means are independent, whatever the size of the prior.
        ratios, basis = eigh(prior[np.ix_(seen, seen)], fixed)
        z, scalable = residual @ basis, prior[:, seen] @ basis
        unscaled = np.outer(common, common[seen] @ basis)
        for factor, factor_loss in zip(factors, _FACTOR_LOSSES, strict=False):
            gain, precision = factor * scalable + unscaled, 1 / (1 + factor * np.maximum(ratios, 0))
            shifts.append(gain @ (precision * z))
            variances.append(factor * np.diag(prior) + common**2 - gain**2 @ precision)
            data_loss = 0.5 * (z**2 @ precision - np.log(precision).sum())
            losses.append(data_loss + (roughness.prior_loss + factor_loss))
    weights = softmax(-np.array(losses))
    shift = weights @ np.array(shifts)
    variance = np.maximum(weights @ (np.array(variances) + (np.array(shifts) - shift) ** 2), 0)
    mean = belief.mean + shift
    noise = np.maximum(noise, own_noise)
    own_mean, own_variance = shrink(mean, variance, np.zeros(len(n)), observed, noise, n)
    return np.where(n > 0, own_mean, mean), np.sqrt(np.where(n > 0, own_variance, variance))

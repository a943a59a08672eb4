"""Probes: calls around the front, chosen by what they would teach the models.

Each probe is the best of a group of candidates, which are a parent and its children.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from mosimopt.core.types import TINY, Array
from mosimopt.models.estimates import Estimates
from mosimopt.models.sampling import weighted_sample
from mosimopt.optimizers.adaptive.evolution import log_uniform, vary
from mosimopt.optimizers.adaptive.geometry import gap
from mosimopt.optimizers.adaptive.state import State, region_of_interest

#: Groups are scored this many at a time, which bounds the memory.
_GROUPS_AT_ONCE = 250
_LEAST_ERROR = 1e-15
#: So many of the latest pending calls are allowed for.
_MAX_PENDING = 300


def probe(state: State, budget: int, rng: Generator, pending: Array | None = None) -> Array:
    """Return the points among which to share ``budget`` calls."""
    tuning = state.tuning.acquisition
    noise = state.surrogate.residual_noise(state.cautious)
    replications = _replications(state, noise, budget)
    n = max(1, int(budget / replications + rng.random()))
    deviation = (np.sqrt(np.median(noise, axis=0)) / state.criterion.scale)[: state.n_obj].max()
    winners = []
    for parents in np.array_split(_parents(state, n, rng), 1 + n // _GROUPS_AT_ONCE):
        candidates = _candidates(state, parents, rng)
        scores = _scores(state, candidates, replications, deviation, rng, pending)
        first_rows = np.arange(len(parents)) * tuning.n_candidates
        winners.append(candidates.U[first_rows + scores.argmax(axis=1)])
    promising = _promising(state, rng.binomial(n, tuning.optimistic_share), rng)
    return np.vstack([*winners, promising])[len(promising) :]


def _replications(state: State, noise: Array, budget: int) -> float:
    """Return the calls a probe. Replicating loses little if noise outweighs the models' error."""
    tuning = state.tuning.acquisition
    ratio = np.median((noise / (state.cautious.se**2 + TINY)).max(axis=1))
    is_noisy = ratio > tuning.noticeable_noise
    when_noisy = np.interp(state.data.n_calls, tuning.replication_calls, tuning.noisy_replications)
    least = float(when_noisy) if is_noisy else tuning.quiet_replications
    return max(least, min(budget / tuning.max_probes, ratio / tuning.least_noise_ratio))


def _parents(state: State, n: int, rng: Generator) -> Array:
    """Return points spread along the three populations, in random order."""
    tuning, parents = state.tuning.acquisition, []
    populations = (state.cautious, state.optimistic, state.archive)
    for points, count in zip(populations, rng.multinomial(n, tuning.parent_shares), strict=True):
        n_leaders = max(len(state.criterion.leaders(points, caution=0.0)), tuning.least_parents)
        n_good = min(n_leaders, len(points), max(3 * count, tuning.parent_pool))
        parents.append(points.U[rng.permutation(n_good)[np.arange(count) % n_good]])
    return rng.permutation(np.vstack(parents))


def _candidates(state: State, parents: Array, rng: Generator) -> Estimates:
    """Return each parent, followed by its children."""
    tuning = state.tuning.acquisition
    best = state.ranking[: max(tuning.least_mates, len(state.ranking) // tuning.mates_one_in)]
    mates = np.vstack([state.data.U[best], state.cautious.U[: tuning.n_front_mates]])
    copies = np.repeat(parents, tuning.n_candidates, axis=0)
    U = vary(state.cube, copies, mates, tuning.least_jump, state.tuning.evolution, rng)
    U[:: tuning.n_candidates] = parents
    return state.surrogate(U)


def _promising(state: State, n: int, rng: Generator) -> Array:
    """Return points that promise much, be it ahead of the front or past one of its ends."""
    criterion, points = state.criterion, state.optimistic
    at_best = criterion.scaled(points, -criterion.tuning.optimism)
    promise = -gap(at_best, criterion.scaled(state.cautious))
    weight = np.maximum(promise, 0) ** 2 * (points.se > 0).any(axis=1) + TINY
    return points.U[weighted_sample(weight, n, rng)]


def _scores(
    state: State,
    candidates: Estimates,
    replications: float,
    deviation: float,
    rng: Generator,
    pending: Array | None,
) -> Array:
    """Score the candidates, one group a row. Each group draws one of three rules.

    The first seeks the point that best settles who belongs on the front. The second seeks the
    least known point within a few ``deviation`` of it. The third takes any.
    """
    criterion, tuning, size = state.criterion, state.tuning.acquisition, len(candidates)
    n_groups = size // tuning.n_candidates
    noise = state.surrogate.residual_noise(candidates) / replications
    scales = criterion.scales(candidates)
    variance = (candidates.se / scales) ** 2
    # By how much observing a point would cut its own variance.
    uncertainty = (variance**2 / (variance + noise / scales**2 + TINY)).sum(axis=1)
    # Inflated errors would let far points pass for near ones just when the models are poor.
    uninflated = replace(candidates, se=candidates.se / np.sqrt(state.surrogate.models.inflation))
    behind = criterion.behind(uninflated, state.widened_front, caution=-tuning.nearness_optimism)
    reach = np.repeat(log_uniform(tuning.nearness, n_groups, rng), tuning.n_candidates)
    may_work = candidates.p_failure < tuning.max_failure
    left = 1.0 if pending is None else _left_to_learn(state, candidates, pending)
    by_rule = [
        _variance_reduction(state, candidates, noise, rng) * may_work * left,
        np.where(behind <= deviation * reach, uncertainty * left, -behind),
        rng.random(size),
    ]
    rule = rng.choice(len(by_rule), n_groups, p=tuning.rule_shares)
    scores = np.choose(np.repeat(rule, tuning.n_candidates), by_rule)
    is_worth_a_call = (uncertainty > 0) & (candidates.p_failure < 1)
    return np.where(is_worth_a_call, scores, -np.inf).reshape(n_groups, -1)


def _variance_reduction(state: State, candidates: Estimates, noise: Array, rng: Generator) -> Array:
    """Return by how much observing each point would cut the variance of undecided comparisons.

    The comparisons are between parents and those of their children that may be as good, and
    between such children and the limits of the constraints. This is the criterion of Cohn (1996),
    on contrasts.
    """
    criterion, tuning = state.criterion, state.tuning.acquisition
    front = criterion.widened(criterion.leaders(state.cautious))
    behind = np.maximum(criterion.behind(candidates, front), 0)
    scales, slopes = criterion.scales(candidates), criterion.links.slope(candidates.mean)
    sd = (candidates.se / scales).max(axis=1) + _LEAST_ERROR
    unit = np.maximum(sd, np.median(sd))
    undecided = np.exp(-0.5 * (behind / sd) ** 2) / unit
    undecided[:: tuning.n_candidates] = 0
    children = weighted_sample(undecided + TINY, tuning.n_comparisons, rng)
    parents = children - children % tuning.n_candidates
    region = region_of_interest(state.archive, criterion)
    remoteness = state.tuning.fitting.distance_weight * behind
    far = [
        region.distances(link, k, candidates.mean[:, k], remoteness)
        for k, link in enumerate(criterion.links)
    ]
    gain = np.zeros(len(candidates))
    covariances = state.surrogate.regression.covariances(candidates.U, np.stack(far, axis=1))
    slack = np.abs(criterion.gaps(candidates[children]))
    errors = criterion.latent_error(candidates[children])[:, criterion.limited]
    is_tight = slack < tuning.undecided_errors * errors
    for k, (factor, private) in covariances.items():
        scaled = factor * (slopes / scales)[:, [k]]
        if k < state.n_obj:
            contrasts = scaled[children] - scaled[parents]
        else:
            contrasts = scaled[children] * is_tight[:, criterion.limited == k].any(1, keepdims=True)
        variance = (factor**2).sum(axis=1) + private + noise[:, k] / slopes[:, k] ** 2
        gain += (factor @ contrasts.T) ** 2 @ (1 / unit[children]) / variance
    return gain


def _left_to_learn(state: State, candidates: Estimates, pending: Array) -> Array:
    """Return the share of each point's variance that the pending calls will leave.

    A Gaussian process's variance does not depend on the values that they bring (Desautels et al.
    2014).
    """
    coming = state.surrogate(pending[-_MAX_PENDING:])
    U, n, shares = np.vstack([candidates.U, coming.U]), len(candidates), [np.ones(len(candidates))]
    noise = state.surrogate.residual_noise(coming) / state.criterion.links.slope(coming.mean) ** 2
    covariances = state.surrogate.regression.covariances(U, np.zeros((len(U), noise.shape[1], 2)))
    is_same = cdist(candidates.U, coming.U) == 0
    for k, (factor, private) in covariances.items():
        between = factor[:n] @ factor[n:].T + is_same * private[n:]
        among = factor[n:] @ factor[n:].T + np.diag(private[n:] + noise[:, k] + TINY)
        known = (np.linalg.lstsq(among, between.T)[0].T * between).sum(axis=1)
        shares.append(1 - known / ((factor[:n] ** 2).sum(axis=1) + private[:n] + TINY))
    return np.clip(np.mean(shares[1:] or shares, axis=0), _LEAST_ERROR, 1)

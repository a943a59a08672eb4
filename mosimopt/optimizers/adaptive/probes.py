"""Calls around the front, chosen by what they would teach the models."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.evolution import log_uniform, vary
from mosimopt.optimizers.adaptive.front import gap
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import CAUTION, OPTIMISM, Population

#: A family is a parent and its children. One of them is simulated.
_FAMILY = 10
#: Noisy runs replicate rather than probe more points a batch than this, which keeps fits cheap.
_MAX_PROBES = 60
_FAMILIES_AT_ONCE = 250
_N_COMPARISONS = 100
_HOPE_SHARE = 0.12


def probe(land: Landscape, budget: int, rng: Generator) -> Array:
    """Return the points among which to share ``budget`` calls."""
    front = land.front
    noise = land.surrogate.noise(front.U, front.mean)
    # Replicating costs little information while noise outweighs the models' error.
    noisiness = np.median((noise / (front.se**2 + 1e-30)).max(axis=1))
    repeats = max(1.15 if noisiness > 0.1 else 1.02, min(budget / _MAX_PROBES, noisiness / 2))
    n = max(1, int(budget / repeats + rng.random()))
    deviation = (np.sqrt(np.median(noise, axis=0)) / land.goal.scale)[: land.n_obj].max()
    mates = np.vstack([land.data.U[land.ranking[: max(20, len(land.ranking) // 5)]], front.U[:30]])
    winners = []
    for parents in np.array_split(_parents(land, n, rng), 1 + n // _FAMILIES_AT_ONCE):
        U = vary(land.cube, np.repeat(parents, _FAMILY, axis=0), mates, 0.03, rng)
        U[::_FAMILY] = parents
        if land.parts.screening:
            scores = _scores(land, land.surrogate(U), repeats, deviation, rng)
        else:
            scores = rng.random((len(parents), _FAMILY))
        winners.append(U[np.arange(len(parents)) * _FAMILY + scores.argmax(axis=1)])
    hopes = _best_hopes(land, rng.binomial(n, _HOPE_SHARE * land.parts.screening), rng)
    return np.vstack([*winners, hopes])[len(hopes) :]


def _parents(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points spread along the three populations, in random order."""
    parents = []
    counts = rng.multinomial(n, [0.55, 0.2, 0.25])
    for points, count in zip((land.front, land.hopes, land.archive), counts, strict=True):
        n_leaders = len(land.goal.leaders(points, 0.0))
        n_good = min(max(n_leaders, 8), len(points), max(3 * count, 20))
        parents.append(points.U[rng.permutation(n_good)[np.arange(count) % n_good]])
    return rng.permutation(np.vstack(parents))


def _best_hopes(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points that promise much, be it ahead of the front or past one of its ends."""
    goal, hopes = land.goal, land.hopes
    F = goal.objectives(hopes, -OPTIMISM, slope=0.0)
    promise = -gap(F, goal.objectives(land.front, slope=0.0))
    merit = np.maximum(promise, 0) ** 2 * (hopes.se > 0).any(axis=1) + 1e-30
    return hopes.U[np.argsort(rng.exponential(size=len(hopes)) / merit)[:n]]


def _scores(
    land: Landscape, kin: Population, repeats: float, deviation: float, rng: Generator
) -> Array:
    """Score the members of each family, one family a row, by one of three rules.

    Half seek the point that best settles who belongs on the front. Most others seek the least
    known point within a few ``deviation`` of it. A few take any, in case the models are wrong.
    """
    goal, surrogate, n = land.goal, land.surrogate, len(kin) // _FAMILY
    noise = surrogate.noise(kin.U, kin.mean) / repeats
    error = (kin.se / goal.scale) ** 2
    novelty = (error**2 / (error + noise / goal.scale**2 + 1e-30)).sum(axis=1)
    behind = goal.behind(replace(kin, se=kin.se / np.sqrt(surrogate.doubt)), land.reference, -1.0)
    is_close = behind <= deviation * np.repeat(log_uniform(0.3, 3.0, n, rng), _FAMILY)
    rules = [
        _insight(land, kin, noise, rng) * (kin.risk < 0.65),
        np.where(is_close, novelty, -behind),
        rng.random(len(kin)),
    ]
    scores = np.choose(np.repeat(rng.choice(3, n, p=[0.5, 0.4, 0.1]), _FAMILY), rules)
    return np.where((novelty > 0) & (kin.risk < 1), scores, -np.inf).reshape(n, _FAMILY)


def _insight(land: Landscape, kin: Population, noise: Array, rng: Generator) -> Array:
    """Return by how much observing each point would cut the variance of undecided comparisons.

    The comparisons are between parents and those of their children that may be as good, and
    between such children and the limits of the constraints.
    """
    goal, surrogate = land.goal, land.surrogate
    behind = np.maximum(goal.behind(kin, goal.objectives(goal.leaders(land.front, CAUTION))), 0)
    sd = (kin.se / goal.scale).max(axis=1) + 1e-15
    size = np.maximum(sd, np.median(sd))
    undecided = np.exp(-0.5 * (behind / sd) ** 2) / size
    undecided[::_FAMILY] = 0
    children = np.argsort(rng.exponential(size=len(kin)) / (undecided + 1e-30))[:_N_COMPARISONS]
    remoteness = land.remoteness(kin, behind)
    gain = np.zeros(len(kin))
    for k, (rows, missed) in enumerate(surrogate.influences(kin.U)):
        if k < goal.n_obj:
            contrasts = rows[children] - rows[children - children % _FAMILY]
        else:
            is_tight = np.abs(kin.mean[:, k] - goal.limits[k - goal.n_obj]) < 4 * kin.se[:, k]
            contrasts = rows[children] * is_tight[children, None]
        misfit = missed + surrogate.models[k].misfit(remoteness[:, k])
        variance = (rows**2).sum(axis=1) + misfit + noise[:, k]
        gain += (rows @ contrasts.T) ** 2 @ (1 / size[children]) / variance / goal.scale[k] ** 2
    return gain

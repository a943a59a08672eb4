"""The next batch: follow-ups of surprises, exploration, and probes around the front."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.evolution import log_uniform, vary
from mosimopt.optimizers.adaptive.exploration import explore, follow_up, mutate, scout, stretch
from mosimopt.optimizers.adaptive.front import gap
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.settings import S

#: The scaled standard error below which more probes can add little to the front.
_SETTLED = 0.002


@dataclass(frozen=True, eq=False)
class Batch:
    """Points of the cube with their replications.

    Among them, ``probes`` test the models' error bars near the front, and ``mutants`` test whether
    the models can predict a move away from it.
    """

    U: Array
    counts: Array
    probes: Array
    mutants: Array


def share_out(total: int, n: int) -> Array:
    """Return ``n`` nearly equal counts that add up to ``total``, the larger ones first."""
    return total // n + (np.arange(n) < total % n)


def propose(land: Landscape, size: int, rng: Generator) -> Batch:
    """Return a batch of ``size`` simulator calls."""
    n_calls = land.data.n_calls
    maturity = min(1.0, n_calls / 1000)  # a small budget is better spent on the models
    is_settled = np.median((land.front.se / land.goal.scale).max(axis=1)) < _SETTLED
    shares = np.array(
        [
            S.explore + 0.5 * (1 - land.surrogate.has_signal[: land.n_obj].mean()),
            S.scout * maturity,
            S.stretch * min(1.0, np.sqrt(200 / n_calls)),
            maturity * (0.04 + min(S.mutate * land.distrust + 0.2 * is_settled, 0.6)),
        ]
    )
    shares[:3] *= land.parts.exploration
    shares[3] *= land.parts.mutation
    shares *= 0.8 / max(shares.sum(), 0.8)
    again, counts = follow_up(land, size // 10 * land.parts.exploration)
    numbers = rng.multinomial(size - counts.sum() - 1, [*shares, 1 - shares.sum()])
    singles = [
        draw(land, n, rng) if n else land.data.U[:0]
        for draw, n in zip((explore, scout, stretch, mutate), numbers, strict=False)
    ]
    n_singles = numbers[:-1].sum()
    probes, repeats = _probe(land, size - counts.sum() - n_singles, rng)
    counts = np.r_[counts, repeats, np.ones(n_singles, dtype=int)]
    return Batch(np.vstack([again, probes, *singles]), counts, probes, mutants=singles[-1])


def _probe(land: Landscape, budget: int, rng: Generator) -> tuple[Array, Array]:
    """Return points around the front, each the winner among a parent and its children."""
    front, surrogate = land.front, land.surrogate
    noise = surrogate.noise(front.U, front.mean)
    # Replicating costs little information while noise outweighs the models' error.
    noisiness = np.median((noise / (front.se**2 + 1e-30)).max(axis=1))
    repeats = max(1.15 if noisiness > 0.1 else 1.02, min(budget / S.slots, noisiness / 2))
    n = max(1, int(budget / repeats + rng.random()))
    parents = _parents(land, n, rng)
    mates = np.vstack([land.data.U[land.ranking[: max(20, len(land.ranking) // 5)]], front.U[:30]])
    U = vary(land.cube, np.repeat(parents, S.tries, axis=0), mates, S.small, rng)
    U[:: S.tries] = parents
    if land.parts.screening:
        deviation = (np.sqrt(np.median(noise, axis=0)) / land.goal.scale)[: land.n_obj].max()
        scores = _scores(land, surrogate(U), repeats, deviation, rng)
    else:
        scores = rng.random((n, S.tries))
    U = U[np.arange(n) * S.tries + scores.argmax(axis=1)]
    U = rng.permutation(U)
    if land.parts.screening:
        hopes = _try_hopes(land, rng.binomial(n, S.hope), rng)
        U[n - len(hopes) :] = hopes
    return U, share_out(budget, n)


def _parents(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points spread along the three populations, nearly half of them from the front."""
    populations = (land.front, land.hopes, land.archive)
    counts = rng.multinomial(n, S.sources)
    return np.vstack([_along(land, *pair, rng) for pair in zip(populations, counts, strict=True)])


def _along(land: Landscape, points: Population, n: int, rng: Generator) -> Array:
    n_good = min(max(len(land.goal.leaders(points, 0.0)), 8), len(points), max(3 * n, 20))
    return points.U[rng.permutation(n_good)[np.arange(n) % n_good]]


def _try_hopes(land: Landscape, n: int, rng: Generator) -> Array:
    """Return the points that promise most, be it past the front or past one of its ends."""
    goal, hopes = land.goal, land.hopes
    F = goal.objectives(hopes, -S.optim, slope=0.0)
    promise = -gap(F, goal.objectives(land.front, slope=0.0))
    merit = np.maximum(promise, 0) ** 2 * (hopes.se > 0).any(axis=1) + 1e-30
    return hopes.U[np.argsort(rng.exponential(size=len(hopes)) / merit)[:n]]


def _scores(
    land: Landscape,
    kin: Population,
    repeats: float,
    deviation: float,
    rng: Generator,
) -> Array:
    """Score each family, one a row, by one of three rules.

    Most seek the point that best settles which of its kin belong on the front. Some seek the least
    known point that is not far behind it. A few take any, in case the models are wrong.
    """
    goal, surrogate, shape = land.goal, land.surrogate, (-1, S.tries)
    noise = surrogate.noise(kin.U, kin.mean) / repeats
    error = (kin.se / goal.scale) ** 2
    novelty = (error**2 / (error + noise / goal.scale**2 + 1e-30)).sum(axis=1).reshape(shape)
    modest = replace(kin, se=kin.se / np.sqrt(surrogate.doubt))
    behind = goal.behind(modest, land.reference, -1.0).reshape(shape)
    is_close = behind <= deviation * log_uniform(S.tol_lo, S.tol_hi, len(behind), rng)
    rules = [
        _insight(land, kin, noise, rng).reshape(shape) * (kin.risk < 0.65).reshape(shape),
        np.where(is_close, novelty, -behind),
        -behind,
        rng.random(behind.shape),
    ]
    rule = rng.choice(len(rules), size=(len(behind), 1), p=np.array(S.modes) / sum(S.modes))
    return np.where((novelty > 0) & (kin.risk < 1).reshape(shape), np.choose(rule, rules), -np.inf)


def _insight(land: Landscape, kin: Population, noise: Array, rng: Generator) -> Array:
    """Return by how much observing each point would cut the variance of undecided comparisons.

    The comparisons are between parents and those of their children that may be as good.
    """
    goal, surrogate = land.goal, land.surrogate
    behind = np.maximum(goal.behind(kin, goal.objectives(goal.leaders(land.front, S.kappa))), 0)
    sd = (kin.se / goal.scale).max(axis=1) + 1e-15
    size = np.maximum(sd, np.median(sd))
    undecided = np.exp(-0.5 * (behind / sd / S.zz) ** 2) / size
    undecided[:: S.tries] = 0
    children = np.argsort(rng.exponential(size=len(kin)) / (undecided + 1e-30))[:100]
    parents = children - children % S.tries
    remoteness = land.remoteness(kin, behind)
    gain = np.zeros(len(kin))
    for k, (rows, missed) in enumerate(surrogate.influences(kin.U)):
        contrasts = rows[children] - rows[parents] * (k < goal.n_obj)  # a constraint's level counts
        if k >= goal.n_obj:
            margin = (kin.mean[children, k] - goal.limits[k - goal.n_obj]) / (
                kin.se[children, k] + 1e-15
            )
            contrasts *= (np.abs(margin) < 4)[:, None]
        total = (
            (rows**2).sum(axis=1)
            + missed
            + surrogate.models[k].misfit(remoteness[:, k])
            + noise[:, k]
        )
        gain += (rows @ contrasts.T) ** 2 @ (1 / size[children]) / total / goal.scale[k] ** 2
    return gain

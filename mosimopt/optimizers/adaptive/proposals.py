"""The next batch: follow-ups of surprises, exploration, and probes around the front."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.evolution import log_uniform, vary
from mosimopt.optimizers.adaptive.front import gap
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.settings import S


@dataclass(frozen=True, eq=False)
class Batch:
    """Points of the cube with their replications. ``probes`` are those that test the models."""

    U: Array
    counts: Array
    probes: Array


def share_out(total: int, n: int) -> Array:
    """Return ``n`` nearly equal counts that add up to ``total``, the larger ones first."""
    return total // n + (np.arange(n) < total % n)


def propose(land: Landscape, size: int, rng: Generator) -> Batch:
    """Return a batch of ``size`` simulator calls."""
    reference = land.goal.objectives(land.goal.leaders(land.front, S.kappa), S.kappa)
    again, counts, singles = land.data.U[:0], np.empty(0, dtype=int), land.data.U[:0]
    if land.parts.exploration:
        again, counts = _follow_up(land, reference, size // 10)
        lost = 1 - land.has_signal().mean()
        shares = [
            S.explore + 0.5 * lost,
            S.scout * min(1, land.data.n_calls / 1000),
            S.stretch * min(1, (200 / land.data.n_calls) ** 0.5),
        ]
        far, scouts, moves, _ = rng.multinomial(size - counts.sum() - 1, [*shares, 1 - sum(shares)])
        singles = np.vstack(
            [
                _explore(land, far, rng),
                _scout(land, reference, scouts, rng),
                _stretch(land, moves, rng),
            ]
        )
    probes, repeats = _probe(land, reference, size - counts.sum() - len(singles), rng)
    counts = np.r_[counts, repeats, np.ones(len(singles), dtype=int)]
    return Batch(np.vstack([again, probes, singles]), counts, probes)


def _own_means(land: Landscape, rows: Array) -> Population:
    return replace(land.surrogate.seen[rows], mean=land.surrogate.moments.mean[rows])


def _follow_up(land: Landscape, reference: Array, budget: int) -> tuple[Array, Array]:
    """Double the replications of points that beat both the models and the front."""
    surprise = land.surrogate.surprise[:, : land.n_obj].max(axis=1)
    rows = land.ranking[surprise[land.ranking] > 2.3]
    own = _own_means(land, rows)
    hopeful = replace(own, mean=np.minimum(own.mean, land.surrogate.seen.mean[rows]))
    rows = rows[land.goal.behind(hopeful, reference) < 0]
    rows = rows[np.argsort(-surprise[rows], kind="stable")]
    counts = np.minimum(land.data.n[rows], max(1, budget // 3))
    affordable = counts.cumsum() <= budget
    return land.data.U[rows[affordable]], counts[affordable]


def _explore(land: Landscape, n: int, rng: Generator) -> Array:
    """Return points all over the space, and points of the front with one variable redrawn."""
    U = land.cube.scatter(n, rng)
    if land.has_signal().any():
        near = rng.random(n) < 0.3
        U[near] = _redraw(land, land.front.U[rng.integers(len(land.front), size=near.sum())], rng)
    return U


def _redraw(land: Landscape, U: Array, rng: Generator) -> Array:
    """Move one variable of each point far away."""
    chosen = rng.integers(U.shape[1], size=(len(U), 1)) == np.arange(U.shape[1])
    return land.cube.snap(np.where(chosen, (U + rng.uniform(0.2, 0.9, U.shape)) % 1, U))


def _stretch(land: Landscape, n: int, rng: Generator) -> Array:
    """Return far moves from the ends of the front that may beat them in their own objective."""
    if not n:
        return land.data.U[:0]
    objective = np.repeat(rng.integers(land.n_obj, size=n), S.tries)
    ends = land.front.U[land.goal.objectives(land.front).argmin(axis=0)]
    moves = land.surrogate(_redraw(land, ends[objective], rng))
    hope = land.goal.bound(moves, -2.0)[np.arange(len(moves)), objective].reshape(n, S.tries)
    return moves.U[np.arange(n) * S.tries + hope.argmin(axis=1)]


def _scout(land: Landscape, reference: Array, n: int, rng: Generator) -> Array:
    """Return points around those that are far from any better one, and so may mark another basin."""
    if not n:
        return land.data.U[:0]
    cube, n_front = land.cube, len(land.front)
    own = _own_means(land, rng.permutation(land.ranking)[:1000])
    U = own.U[np.argsort(land.goal.behind(own, reference), kind="stable")]
    E = cube.embed(np.vstack([land.front.U, U]))
    is_better = np.tri(len(U), len(E), n_front - 1, dtype=bool)
    isolation = np.sqrt(
        cdist(E[n_front:], E, "sqeuclidean").min(axis=1, where=is_better, initial=np.inf)
    )
    merit = (isolation * (1 - 0.7 * np.linspace(0, 1, len(U)) ** 2)) ** 8 + 1e-30
    picks = rng.choice(len(U), n, p=merit / merit.sum())
    step = isolation[picks, None] * log_uniform(0.1, 0.5, n, rng) / np.sqrt(cube.n_var)
    return cube.snap(U[picks] + step * ~cube.is_choice * rng.standard_normal((n, cube.n_var)))


def _probe(land: Landscape, reference: Array, budget: int, rng: Generator) -> tuple[Array, Array]:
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
        scores = _scores(land, reference, surrogate(U), repeats, deviation, rng)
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
    reference: Array,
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
    behind = goal.behind(modest, reference, -1.0).reshape(shape)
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

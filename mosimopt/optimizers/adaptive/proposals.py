"""The next batch: follow-ups of surprises, exploration, and probes around the front."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.exploration import explore, follow_up, mutate, scout, stretch
from mosimopt.optimizers.adaptive.landscape import Landscape
from mosimopt.optimizers.adaptive.probes import probe

#: The scaled standard error at which more probes start to add little to the front.
_SETTLED = 0.005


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
    again, counts = follow_up(land, size // 10 if land.parts.exploration else 0)
    shares = _shares(land)
    numbers = rng.multinomial(size - counts.sum() - 1, [*shares, 1 - shares.sum()])[:-1]
    singles = [
        draw(land, n, rng) if n else land.data.U[:0]
        for draw, n in zip((explore, scout, stretch, mutate), numbers, strict=True)
    ]
    budget = size - counts.sum() - numbers.sum()
    probes = probe(land, budget, rng)
    counts = np.r_[counts, share_out(budget, len(probes)), np.ones(numbers.sum(), dtype=int)]
    return Batch(np.vstack([again, probes, *singles]), counts, probes, mutants=singles[-1])


def _shares(land: Landscape) -> Array:
    """Return the shares of a batch that explore, scout, stretch and mutate. Probes get the rest."""
    n_calls = land.data.n_calls
    maturity = min(1.0, n_calls / 1000)  # a small budget is better spent on the models
    silence = 1 - land.surrogate.has_signal[: land.n_obj].mean()
    # The better the front is known, the more of the batch looks for a better one.
    error = np.median((land.front.se / land.goal.scale).max(axis=1))
    leisure = maturity * _SETTLED / (_SETTLED + error)
    exploring = 0.06 + 0.18 * leisure + 0.5 * silence
    scouting = 0.06 * min(1.0, n_calls / 400) + 0.12 * leisure
    stretching = 0.1 * min(1.0, np.sqrt(200 / n_calls))
    mutating = maturity * (0.04 + min(2 * land.distrust + 0.15 * leisure, 0.6))
    shares = np.array([exploring, scouting, stretching, mutating])
    shares *= [land.parts.exploration] * 3 + [land.parts.mutation]
    return shares * 0.8 / max(shares.sum(), 0.8)

"""The acquisition function: how much a call tells of the comparisons that could improve the front.

Each joint draw of the models is paired with a target ``a`` near the front. A point's score there is
``max_j (F_j - a_j)``, or infinite if the draw makes it infeasible or lets it fail. The *incumbent*
is the present solution that scores best, the *challenger* is the best of all points, and the
draw's *gain* is their difference. The mean gain is the expected improvement of the front, under
random scalarisations (Paria et al. 2020).

A call at ``x`` removes the share ``cov(x, d)**2 / (var(d) (var(x) + noise))`` of the variance of
``d``, where ``d`` is the challenger's lead in the objectives, or one of its undecided limits. The
call's worth is that share times the gain, summed over the draws, as in information-directed
sampling (Russo and Van Roy 2018). Where the noise is small, the best call is a challenger itself.
Where it is large, it is often a replication, or a point some way off that pins down a slope.

Calls are picked greedily. Each pick, and each pending call, first updates all covariances.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import TINY, Array
from mosimopt.models.gaussian_process import Belief
from mosimopt.models.linalg import JITTER
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.surrogate import Estimates, estimates


class Acquisition:
    """The worth of a call at each of the points ``U``: the solutions, and then other candidates.

    A call stands for the mean of ``replications``.
    """

    def __init__(
        self,
        criterion: Criterion,
        solutions: Estimates,
        candidates: Array,
        replications: float,
        rng: Generator,
    ) -> None:
        surrogate = criterion.surrogate
        self.U = np.vstack([solutions.U, candidates])
        self._beliefs = beliefs = surrogate.beliefs(self.U)
        points = estimates(self.U, beliefs)
        draws = np.stack([belief.draw(tuning.N_DRAWS, rng) for belief in beliefs], axis=-1)
        scores = _scores(criterion, solutions, draws, rng)
        self._covariance = _covariances(criterion, points, beliefs, scores, len(solutions))
        noise = surrogate.noise(points, criterion.distance(points, solutions), replications)
        self._variance, self._noise = points.se.T**2, (noise + JITTER * surrogate.scales**2).T
        self._updates = np.empty((len(beliefs), 0, len(points)))
        self._chance = 1 - surrogate.may_fail * surrogate.means(points.latent)[:, -1]

    def worth(self) -> Array:
        """Return the worth of one more call at each point."""
        squares = np.einsum("knd,knd->kn", self._covariance, self._covariance)
        return self._chance * (squares / (self._variance + self._noise)).sum(axis=0)

    def expect(self, row: int) -> None:
        """Condition on a call at one point, which needs no value: a step of a Cholesky factor."""
        column = np.array([belief.covariance([row])[:, 0] for belief in self._beliefs])
        column -= (self._updates[:, None, :, row] @ self._updates)[:, 0]
        sd = np.sqrt(self._variance + self._noise)[:, [row]]
        column /= sd
        self._covariance -= column[..., None] * (self._covariance[:, row] / sd)[:, None]
        self._variance = np.maximum(self._variance - column**2, 0)
        self._updates = np.hstack([self._updates, column[:, None]])

    def pick(self, n: int, is_open: Array, *, may_repeat: bool) -> Array:
        """Return up to ``n`` of the open points, as long as a call is worth anything."""
        picks: list[int] = []
        while len(picks) < n and (worth := self.worth() * is_open).max() > 0:
            picks.append(int(worth.argmax()))
            self.expect(picks[-1])
            is_open[picks[-1]] = may_repeat
        return self.U[picks]


def _scores(criterion: Criterion, solutions: Estimates, draws: Array, rng: Generator) -> Array:
    """Return each point's score in each draw, given the latent values by point, draw and column."""
    # Errors are in the draws, so the cone needs no allowance for them.
    criterion = replace(criterion, slope=np.full(criterion.n_obj, tuning.SLOPE))
    F, front = criterion.widened(draws), criterion.objectives(criterion.leaders(solutions), 0)
    _, n, m = F.shape
    # Targets on chords fall into the front's gaps. Those with a single objective extend its ends.
    first, second = front[rng.integers(len(front), size=(2, n))]
    targets = first + rng.random((n, 1)) ** 2 * (second - first)
    targets += tuning.TARGET_SPREAD * rng.standard_t(2, (n, m))
    is_for_an_end = rng.random((n, 1)) < tuning.END_SHARE
    targets[is_for_an_end & (np.arange(m) != rng.integers(m, size=(n, 1)))] = np.inf
    return np.where((criterion.gaps(draws) <= 0).all(axis=2), (F - targets).max(axis=2), np.inf)


def _covariances(
    criterion: Criterion, points: Estimates, beliefs: list[Belief], scores: Array, n_solutions: int
) -> Array:
    """Return ``cov(x, d) sqrt(gain / var(d))``, by column, point and draw."""
    surrogate, m = criterion.surrogate, criterion.n_obj
    present = scores[:n_solutions].min(axis=0)
    gain = np.minimum(np.where(np.isfinite(present), present, tuning.FAR) - scores.min(axis=0), 1)
    gain, scores = gain[gain > 0], scores[:, gain > 0]
    incumbent, challenger = scores[:n_solutions].argmin(axis=0), scores.argmin(axis=0)
    covariance = np.array([belief.covariance(challenger) for belief in beliefs])
    slopes, draw = surrogate.slopes(points)[:, :m] / criterion.scale, np.arange(len(gain))
    variance = np.zeros(len(gain))
    for belief, lead, slope in zip(beliefs[:m], covariance[:m], slopes.T, strict=True):
        lead[:] = lead * slope[challenger] - belief.covariance(incumbent) * slope[incumbent]
        variance += lead[challenger, draw] * slope[challenger]
        variance -= lead[incumbent, draw] * slope[incumbent]
    covariance[:m] /= np.sqrt(np.maximum(variance, 0) + TINY)
    challengers, is_undecided = points[challenger], np.zeros((len(beliefs), len(gain)), dtype=bool)
    is_near = np.abs(criterion.gaps(challengers.latent)) < 2 * challengers.se[:, surrogate.limited]
    np.logical_or.at(is_undecided, surrogate.limited, is_near.T)
    covariance[m:] *= (is_undecided / (challengers.se.T + TINY))[m:, None]
    return covariance * np.sqrt(gain)

"""What the search believes after each batch: the models, the front, and who is close to it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.front import extent
from mosimopt.optimizers.adaptive.observations import Observations
from mosimopt.optimizers.adaptive.parts import Parts
from mosimopt.optimizers.adaptive.population import CAUTION, OPTIMISM, Goal, Population
from mosimopt.optimizers.adaptive.surrogate import Surrogate

_N_ARCHIVE, _N_FRONT, _N_HOPES = 60, 80, 30
_N_GENERATIONS = 4


class Landscape:
    """The models, and three populations that are judged by them.

    Attributes
    ----------
    archive : Population
        The best observed points. It carries the search where the models are poor.
    front : Population
        The best points anywhere, judged with caution.
    hopes : Population
        The best points anywhere, judged with optimism.
    ranking : ndarray
        The observed points that have values, from the front backwards.
    reference : ndarray
        The scaled objectives of the non-dominated part of ``front``.
    distrust : float
        The recent share of mutants whose outcome the models failed to predict.
    """

    goal: Goal
    archive: Population
    front: Population
    hopes: Population

    def __init__(self, cube: Cube, data: Observations, n_obj: int, parts: Parts) -> None:
        self.cube, self.data, self.n_obj, self.parts = cube, data, n_obj, parts
        self.surrogate = Surrogate(cube, data, n_obj)
        self.distrust = 0.0

    @property
    def observed(self) -> Population:
        """The points of ``ranking`` with their estimates."""
        return self.surrogate.seen[self.ranking]

    def update(
        self, probes: Array, mutants: Array, rng: Generator, *, retune: bool = False
    ) -> None:
        """Refit the models to the data, and evolve the populations on them."""
        surrogate, is_first = self.surrogate, not self.surrogate.is_fitted
        surrogate.absorb(probes)
        self.ranking = np.flatnonzero((self.data.n > 0) & ~self.data.is_ruinous)
        if is_first:
            self._set_goal(self.observed)
        else:
            self._review(mutants)
        behind = self._rank()
        remoteness = self.remoteness(self.observed, behind)
        front = self.goal.leaders(self.archive if is_first else self.front, CAUTION).U
        surrogate.fit(self.ranking, remoteness, front, self._conflict(), rng, retune)

        pool = self.archive = self.goal.best(self.observed[:3000], _N_ARCHIVE, CAUTION)
        if not is_first:
            U = np.vstack([self.front.U, self.hopes.U, self.cube.scatter(30, rng)])
            pool |= surrogate(U)
        self._set_goal(pool)
        self._select(pool)
        for _ in range(_N_GENERATIONS):
            self._select(breed(surrogate, self.goal, self.front | self.hopes, rng))
        self._set_goal(self.front | self.archive)
        self.reference = self.goal.objectives(self.goal.leaders(self.front, CAUTION), CAUTION)

    def remoteness(self, points: Population, behind: Array) -> Array:
        """Return, by point and output, the distance behind the front and that past its worst."""
        top = self.goal.leaders(self.archive, CAUTION)
        beyond = np.maximum(points.mean - (top.mean + top.se).max(axis=0), 0)
        behind = np.maximum(behind, 0)[:, None] * self.goal.scale
        return np.stack([behind, beyond], axis=2) * self.parts.remoteness

    def _review(self, mutants: Array) -> None:
        """Update the distrust from mutants whose outcome the models missed by much."""
        rows = self.data.find(mutants)
        rows = rows[self.data.n[rows] > 0]
        forecast, error = self.surrogate.forecast(rows)
        tolerance = np.maximum(0.25 * self.goal.behind(forecast, self.reference), 0.03)
        missed = (error / self.goal.scale).max(axis=1) > tolerance
        self.distrust = (20 * self.distrust + missed.sum()) / (20 + len(rows))

    def _select(self, pool: Population) -> None:
        self.front = self.goal.best(pool, _N_FRONT, CAUTION)
        self.hopes = self.goal.best(pool, _N_HOPES, -OPTIMISM)

    def _rank(self) -> Array:
        """Sort ``ranking`` by the distance behind the archive, and return those distances."""
        goal, points = self.goal, self.observed
        self.archive = goal.best(points, _N_ARCHIVE, CAUTION)
        behind = goal.behind(points, goal.objectives(goal.leaders(self.archive, CAUTION), CAUTION))
        order = np.argsort(np.maximum(behind, 0), kind="stable")
        self.ranking = self.ranking[order]
        return behind[order]

    def _conflict(self) -> Array:
        """Return how strongly each embedded column moves the objectives near the front."""
        near = self.observed[: max(20, len(self.ranking) // 3)]
        E, F = self.cube.embed(near.U), self.goal.objectives(near)
        return np.abs((E - E.mean(axis=0)).T @ (F - F.mean(axis=0))).sum(axis=1)

    def _set_goal(self, points: Population) -> None:
        m, surrogate = self.n_obj, self.surrogate
        near = surrogate.seen[self.ranking[:60]]
        size = near.mean[:30].std(axis=0) + 1e-8
        limits = self.data.standardise(np.zeros(len(size)))[m:]
        goal = self.goal if surrogate.is_fitted else Goal(m, np.zeros(m), size, limits)
        violation = goal.violation(points)
        points = points[violation == violation.min()]
        least = 0.5 * size[:m] + np.median(near.se[:, :m], axis=0)
        ranges = extent(goal.bound(points, CAUTION)[:, :m], points.se[:, :m], least)
        ideal = points.mean[:, :m].min(axis=0)
        self.goal = Goal(m, ideal, np.r_[ranges, np.maximum(3 * size[m:], 0.1)], limits)
        if surrogate.is_fitted:
            error = np.quantile(surrogate.model_error(near.U), 0.75, axis=0)
            common = surrogate.common_error(near).mean(axis=0) * (np.arange(len(size)) >= m)
            self.goal = replace(self.goal, usual_error=1.3 * error, common_error=common)

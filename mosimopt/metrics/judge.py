"""The truth about one problem, as scorers need it."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from pymoo.core.problem import Problem

from mosimopt.core.calls import Purpose
from mosimopt.core.schema import read_schema
from mosimopt.core.types import Array, RandomState
from mosimopt.decisions.confirmation import Replications
from mosimopt.problems.truth import UnknownTruth, dense_front, true_values
from mosimopt.simulation import traits
from mosimopt.simulation.streams import root_seed

_TRIAL_REPLICATIONS = 10


@dataclass(kw_only=True, eq=False, repr=False)
class _Scoring(Replications):
    _purpose: ClassVar[Purpose] = "scoring"


class Judge:
    """Gives a problem's true values and front, minimised. It estimates no point twice."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.schema = read_schema(problem)
        self._estimates: dict[tuple[int, int], dict[bytes, Array]] = {}

    def fresh(self) -> "Judge":
        """Return a judge that shares the front, but no estimates."""
        other = copy.copy(self)
        other._estimates = {}
        return other

    @cached_property
    def front(self) -> Array:
        """The dense true front."""
        name = traits.identity(self.problem)
        advice = (
            "Pass front= to the scorer, or use one that needs no front. In compare, that is for "
            "example scoring={'volume': mosimopt.metrics.Hypervolume(reference_point=[...])}."
        )
        try:
            front = dense_front(self.problem)
        except Exception as error:
            raise ValueError(f"The true front of {name} is not known: {error}. {advice}") from error
        if front is None or not len(front):
            raise ValueError(f"The true front of {name} is not known. {advice}")
        return front

    def values(self, X: Array, n_replications: int = 100, random_state: RandomState = 0) -> Array:
        """Return true objectives and constraints, estimated afresh if there is no closed form.

        A row is NaN where the simulator declares the point infeasible, or only fails.
        """
        if not len(X):
            return np.empty((0, self.schema.n_values))
        points = self.schema.space.encode(X)
        try:
            return (
                true_values(self.problem, self.schema.space.decode(points))
                * self.schema.value_signs
            )
        except UnknownTruth:
            pass
        seed = root_seed(random_state)
        known = self._estimates.setdefault((n_replications, seed), {})
        new = {row.tobytes(): row for row in points if row.tobytes() not in known}
        if new:
            means = self._estimate(np.array(list(new.values())), n_replications, seed + len(known))
            known.update(zip(new, means, strict=True))
        return np.array([known[row.tobytes()] for row in points])

    def _estimate(self, points: Array, n_replications: int, seed: int) -> Array:
        """Average fresh replications, stopping after a few if no output varies at all."""
        total, count = np.zeros((len(points), 1)), np.zeros((len(points), 1))
        first = min(n_replications, _TRIAL_REPLICATIONS)
        for stage, n in enumerate((first, n_replications - first)):
            if n == 0:
                break
            scoring = _Scoring(
                points=points,
                n_replications=n,
                max_evals=n * len(points),
                random_state=2 * seed + stage,
                on_error="skip",
            )
            result = scoring.fit(self.problem).result_
            if result.stop_reason == "interrupted":
                raise KeyboardInterrupt
            answer = result._answer
            if stage == 0 and not np.nan_to_num(answer.se).any() and not result.n_failed:
                return answer.mean
            weights = answer.n_replications[:, None]
            total, count = total + np.where(weights > 0, answer.mean, 0) * weights, count + weights
        return total / np.where(count, count, np.nan)

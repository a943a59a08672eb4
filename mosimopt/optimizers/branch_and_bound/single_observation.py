"""MOPBnB with a single observation at each point (Huang and Zabinsky 2025, Algorithm 1)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from mosimopt.core.dominance import best_rows
from mosimopt.core.parameters import BOOLEAN, CALLABLE, NONE, Rule, integer, number, one_of
from mosimopt.core.search import Answer, Context, Guarantee, Search
from mosimopt.core.types import Array
from mosimopt.driver.abilities import Abilities
from mosimopt.optimizers.branch_and_bound.balls import Balls
from mosimopt.optimizers.branch_and_bound.loop import (
    PAPERS_MIN_DIAMETER,
    SOLUTIONS_TOO,
    BranchAndBound,
    BranchAndBoundSearch,
    no_bound,
)

_RADIUS = number(0, ends="[)")
_SAMPLE_SIZE = integer(1, 10**7)


@dataclass(kw_only=True, eq=False, repr=False)
class SingleObservationMOPBnB(BranchAndBound):
    """Multi-objective probabilistic branch and bound that simulates each point once.

    It estimates a point by the mean of all observations in a shrinking ball around it, branches
    the boxes that hold a non-dominated point and prunes the rest. Pruned boxes are still sampled,
    and come back when they gain a non-dominated point. The defaults are the paper's settings.

    Parameters
    ----------
    closeness : float, default=0.1
        The paper's delta: the best share of the domain that counts as near the front.
    error_rate : float, default=0.1
        The paper's alpha. With ``closeness`` it gives the default sample sizes.
    branching_factor : int, default=2
        The paper's B: the number of parts that a box is cut into.
    min_diameter : float or None, default=None
        Boxes below this share of the domain's diagonal are not cut, and the run ends when all
        live ones are. ``None`` goes on to ``max_evals`` or ``max_iter``, or is 0.01 without both.
    max_iter : int or None, default=None
        The most iterations to make.
    radius : float or callable, default=0.1
        The balls' radius in the unit cube. A number is r_0 in ``r_k = r_0 / B**(k / n)``.
        A function gives r_k for the iteration ``k``, counted from 1.
    sample_size : int, callable or None, default=None
        The paper's n_k, the points that each live box is filled up to: a number, or a function
        of ``k``. ``None`` is ``ceil(ln(alpha / B**k) / ln(1 - delta))``.
    n_pruned_samples : int, default=50
        The paper's c.
    pruned_sampling : {"volume", "per_box"}, default="volume"
        ``"volume"`` draws c new points an iteration over the whole pruned volume, which matches
        the paper's evaluation counts. ``"per_box"`` fills each pruned box up to ``k * c`` points,
        which is the letter of its Equation 2.
    average : bool, default=True
        ``False`` turns the balls off, for deterministic problems.

    The parameters of :class:`Optimizer` apply as well.

    Attributes
    ----------
    result_ : Result
        ``F`` holds the balls' means and ``regions`` the boxes. ``F_se`` is NaN where a ball
        holds one observation. ``guarantee`` has a probability only with ``average=False``.

    References
    ----------
    Huang, H. and Zabinsky, Z. B. (2025). Non-linear multi-objective optimization with
    probabilistic branch and bound.

    Examples
    --------
    >>> from mosimopt import SingleObservationMOPBnB
    >>> from mosimopt.problems import FonsecaFleming, MultiplicativeNoise
    >>> problem = MultiplicativeNoise(FonsecaFleming(), sigma=0.1)
    >>> result = SingleObservationMOPBnB(max_iter=6, random_state=0).fit(problem).result_
    >>> result.regions.contains([[0.0, 0.0], [3.0, -3.0]])
    array([ True, False])
    """

    min_diameter: float | None = None
    radius: float | Callable[[int], float] = 0.1
    sample_size: int | Callable[[int], int] | None = None
    n_pruned_samples: int = 50
    pruned_sampling: Literal["volume", "per_box"] = "volume"
    average: bool = True

    _rules: ClassVar[Mapping[str, Rule]] = {
        "min_diameter": number(0, 1) | NONE,
        "radius": _RADIUS | CALLABLE,
        "sample_size": _SAMPLE_SIZE | CALLABLE | NONE,
        "n_pruned_samples": integer(0, 10**7),
        "pruned_sampling": one_of("volume", "per_box"),
        "average": BOOLEAN,
    }
    _abilities: ClassVar[Abilities] = Abilities(design_sets=False, deterministic={"average": False})

    def _search(self, context: Context) -> Search:
        return SingleObservationSearch(context, self)


class SingleObservationSearch(BranchAndBoundSearch):
    settings: SingleObservationMOPBnB

    def __init__(self, context: Context, settings: SingleObservationMOPBnB) -> None:
        unlimited = settings.max_evals is None and settings.max_iter is None
        self._min_diameter = settings.min_diameter or (PAPERS_MIN_DIAMETER if unlimited else 0.0)
        super().__init__(context, settings, self._min_diameter)
        self._balls = Balls(self.space, self.ledger, self.schema.is_exact[self.schema.output_of])
        self._radius = 0.0
        self._first_size = 0
        self._answer: Answer | None = None

    def begin(self) -> Array | None:  # Step 1
        self._radius = self._radius_now()
        size = self._sample_size_now()
        if self.iteration == 1:
            self._first_size = size
        counts = self.lacking(self.partition.live, size) + self._pruned_samples()
        return None if not counts.any() and super().is_fine_enough() else counts

    def _pruned_samples(self) -> Array:
        pruned, c = self.partition.pruned, self.settings.n_pruned_samples
        if self.settings.pruned_sampling == "per_box" or not len(pruned):
            return self.lacking(pruned, self.iteration * c)  # Equation 2
        volumes = self.partition.volumes[pruned]
        boxes = self.rng.choice(pruned, size=c, p=volumes / volumes.sum())
        return np.bincount(boxes, minlength=len(self.partition))

    def estimate(self) -> Array:  # Steps 2 and 3
        if not self.settings.average:
            best = best_rows(self.ledger.mean, self.n_obj)
            self._answer = Answer.from_ledger(self.ledger, best)
            return best
        self._balls.update(self._radius)
        means = self._balls.means()  # Equation 3
        best = best_rows(means, self.n_obj)
        se, count = self._balls.errors(best, means[best])
        self._answer = Answer(self.ledger.X[best], means[best], se, self.ledger.n[best], count - 1)
        return best

    def is_fine_enough(self) -> bool:  # Step 5
        return self._min_diameter > 0 and super().is_fine_enough()

    def answer(self) -> Answer:
        return self._answer or self.best_of(np.arange(len(self.ledger)))

    def guarantee(self) -> Guarantee:
        settings = self.settings
        if settings.average or self.saw_noise:
            return no_bound(
                "with noise or averaging the paper has only limit theorems. They need bounded "
                "noise "
                f"and ever more observations in each ball{self._ball_counts()}. A problem without "
                "noise has a bound with average=False"
            )
        miss = max(settings.error_rate, (1 - settings.closeness) ** self._first_size)
        source = "Huang and Zabinsky 2025, Theorem 1"
        return self.bound(1 - miss, source, self.no_noise, SOLUTIONS_TOO)

    def _ball_counts(self) -> str:
        answer = self._answer
        if answer is None or answer.dof is None or not len(answer.X):
            return ""
        return f", and the solutions' balls hold a median of {np.median(answer.dof + 1):g}"

    def _radius_now(self) -> float:
        radius, k = self.settings.radius, self.iteration
        if not callable(radius):
            return radius * float(self.settings.branching_factor) ** (-k / self.space.n_var)
        value = radius(k)
        _RADIUS.check(f"radius({k})", value)
        return value

    def _sample_size_now(self) -> int:
        settings, k = self.settings, self.iteration
        size = settings.sample_size
        if size is None:
            return self.points_for(self.log_alpha(settings.branching_factor))  # Equation 7
        value = size(k) if callable(size) else size
        _SAMPLE_SIZE.check(f"sample_size({k})", value)
        return value

"""Myopic multi-objective budget allocation (Branke and Zhang 2015)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mosimopt.core.parameters import Rule, integer
from mosimopt.core.search import Context, Search
from mosimopt.core.types import Array
from mosimopt.driver.abilities import Abilities
from mosimopt.optimizers.selection.base import Samples, Selection, Selector, cheapest, equally
from mosimopt.optimizers.selection.change import log_change_probability
from mosimopt.statistics.student import Student


@dataclass(kw_only=True, eq=False, repr=False)
class MMOBA(Selector):
    """Finds the Pareto set among given designs, replicating those likeliest to change it.

    It takes a ``DesignSet`` or a problem with only discrete variables, of up to 5,000 designs,
    with up to 5 objectives and any constraints. ``stage_size=1`` gives the paper's modified
    procedure, and with ``look_ahead=1`` its first.

    Parameters
    ----------
    look_ahead : int, default=10
        The number of further replications (tau) whose chance of changing the set is computed.
    n_initial : int, default=5
        Replications of every design in the first stage (n0), at least 2.
    stage_size : int or None, default=None
        Replications in each later stage. ``None`` takes 10, or 2% of those made so far if that
        is more. Workers share one stage at a time.
    target_probability : float or None, default=None
        Stop, as ``"converged"``, once the selection is proved right at this confidence. At most
        0.999.
    indifference : float or list of float, default=0.0
        A difference too small to matter, for all objectives or for each, in their own units.
        A selection that is wrong by less counts as correct.

    The parameters of :class:`Optimizer` apply as well.

    Attributes
    ----------
    result_ : Result
        With ``indices``, ``designs``, ``p_nondominated`` and ``p_correct_selection``.

    References
    ----------
    J. Branke and W. Zhang (2015). A new myopic sequential sampling algorithm for
    multi-objective problems. Winter Simulation Conference.

    Examples
    --------
    >>> from mosimopt import MMOBA
    >>> from mosimopt.problems import ThreeDesigns
    >>> result = MMOBA(target_probability=0.99, random_state=0).fit(ThreeDesigns()).result_
    >>> result.indices.tolist(), result.stop_reason
    ([0, 1], 'converged')
    """

    look_ahead: int = 10

    _rules: ClassVar[Mapping[str, Rule]] = {"look_ahead": integer(1, 10**9)}
    _abilities: ClassVar[Abilities] = Abilities(max_objectives=5, deterministic=None)

    def _search(self, context: Context) -> Search:
        return MyopicSelection(context, self)


class MyopicSelection(Selection):
    def __init__(self, context: Context, settings: MMOBA) -> None:
        super().__init__(context, settings)
        self._look_ahead = settings.look_ahead

    def allocate(self, samples: Samples, size: int) -> Array:
        means = predict(samples, self._look_ahead)
        log_p = log_change_probability(means, self.n_obj, samples.margin, n_best=size)  # Step 4(a)
        if log_p.max() == -np.inf:  # Section 4.2: nothing can change
            return equally(samples.attempts, size)
        # Step 4(b). The likeliest design comes first. To share out the rest of a stage, -log P
        # is taken to grow as the square of a design's count. Failed calls count too, so that a
        # design which has stopped working cannot hold on to the budget.
        step = np.sqrt(1 - log_p) / samples.n
        return cheapest(step * samples.attempts, step, size)


def predict(samples: Samples, tau: int) -> Student:
    """Return the distribution of each sample mean after ``tau`` more replications (Section 2)."""
    n = samples.n[:, None].astype(float)
    return Student(samples.mean, np.sqrt(samples.variance * tau / (n * (n + tau))), samples.n - 1)

"""Uniform random search."""

from dataclasses import dataclass

from mosimopt.core.dominance import best_rows
from mosimopt.core.search import Answer, Context, Reply, Request, Search
from mosimopt.optimizers.baselines.base import ReplicatingFromStarts, ReplicatingSearch

_LEAST_BATCH = 50


@dataclass(kw_only=True, eq=False, repr=False)
class RandomSearch(ReplicatingFromStarts):
    """Samples uniformly, and returns the points whose sample means are non-dominated.

    An iteration samples 50 points, or a tenth as many as all before it if that is more.

    Parameters
    ----------
    n_replications : int, default=1
        Replications of each sampled point.
    x0 : dict, array, list of those, DataFrame or None, default=None
        One design or several to simulate first, and to search around in the first iteration.

    The parameters of :class:`Optimizer` apply as well.

    Attributes
    ----------
    result_ : Result

    Examples
    --------
    >>> from mosimopt import RandomSearch
    >>> from mosimopt.problems import FonsecaFleming
    >>> RandomSearch(max_evals=200, random_state=0).fit(FonsecaFleming()).result_.n_evals
    200
    """

    def _search(self, context: Context) -> Search:
        return UniformSearch(context, self.n_replications)


class UniformSearch(ReplicatingSearch):
    def ask(self) -> Request | None:
        if not len(self.ledger):
            return self.replicate(self.space.first_design(_LEAST_BATCH, self.starts, self.rng))
        sampled = self.ledger.n_evals // self.n_replications
        return self.replicate(self.space.sample(max(_LEAST_BATCH, sampled // 10), self.rng))

    def tell(self, reply: Reply) -> bool:
        return reply.complete

    def answer(self) -> Answer:
        return Answer.from_ledger(self.ledger, best_rows(self.usable_mean(), self.n_obj))

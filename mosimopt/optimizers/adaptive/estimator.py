"""The public face of the adaptive search."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from mosimopt.core.parameters import BOOLEAN, NONE, Rule, integer
from mosimopt.core.search import Context, Search
from mosimopt.driver.abilities import RECOMMENDED, Abilities
from mosimopt.driver.needs import check_budget
from mosimopt.driver.starts import Startable
from mosimopt.optimizers.adaptive.search import AdaptiveSearch
from mosimopt.results.result import Result
from mosimopt.storage.prior import SOURCE, read_prior


@dataclass(kw_only=True, eq=False, repr=False)
class AdaptiveParetoSearch(Startable):
    """The recommended optimizer: a good front from few noisy calls, with honest error bars.

    It models the mean of each output with a Gaussian process, makes the calls that tell most about
    how the front could improve, and never stops exploring. The last calls try out provisional
    solutions. It takes 1 to 8 objectives, up to 100 variables of any type, noisy constraints,
    measures and scenarios, and uses common random numbers where the problem gives control of its
    noise. It also takes the parameters of :class:`Optimizer`, of which ``max_evals`` is the one to
    set.

    Parameters
    ----------
    n_solutions : int, default=100
        The most solutions to return, up to 1,000. They hold the best design in each objective, and
        are otherwise spread to cover the front.
    min_batch_size : int, default=10
        The least number of calls that workers can share before the models are updated. Batches are
        multiples of it, and grow as the run goes on. Raise it to keep more than ten workers busy.
    asynchronous : bool, default=False
        Give a free worker new work at once, and not only when a whole batch is back. That keeps
        many workers busy when calls differ in length. The result then depends on their timing.
    warm_start : Result, str, path, DataFrame or None, default=None
        Earlier observations of the same problem: a result, a journal, or a table (also a CSV or
        Excel file) with a column for each variable, objective and constraint. They do not count
        against ``max_evals``. The first 4 to 20 calls repeat some of their designs, and if those
        clearly disagree, the earlier values are not used and a warning says so.
    x0 : dict, array, list of those, DataFrame, path or None, default=None
        One design or several to simulate first, and to search around.

    Attributes
    ----------
    result_ : Result
        ``F`` and ``F_se`` are the models' estimates from all calls. Solutions with
        ``n_replications == 0`` were never simulated, and their values are predictions.
        ``regions`` outlines the designs within about 2% of the front.

    Warns
    -----
    UserWarning
        If an objective shows no signal above its noise by the end of the run, or a call was left
        out as a crash or a corrupt reading. The warning names the cause.

    References
    ----------
    Russo, D. and Van Roy, B. (2018). Learning to optimize via information-directed sampling.
    Operations Research 66(1), 230-252.

    Snelson, E. and Ghahramani, Z. (2006). Sparse Gaussian processes using pseudo-inputs. Advances
    in Neural Information Processing Systems 18.

    Examples
    --------
    >>> from pymoo.problems import get_problem
    >>> from mosimopt import AdaptiveParetoSearch
    >>> from mosimopt.problems import AdditiveNoise
    >>> problem = AdditiveNoise(get_problem("zdt1", n_var=2), sigma=0.02)
    >>> search = AdaptiveParetoSearch(max_evals=60, n_solutions=5, random_state=0)
    >>> result = search.fit(problem).result_
    >>> result.F.shape, bool((result.F_se < 0.1).all())
    ((5, 2), True)
    """

    n_solutions: int = 100
    min_batch_size: int = 10
    asynchronous: bool = False
    warm_start: Result | str | os.PathLike[str] | pd.DataFrame | None = None

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_solutions": integer(1, 1000),
        "min_batch_size": integer(1, 10_000),
        "asynchronous": BOOLEAN,
        "warm_start": SOURCE | NONE,
    }
    _abilities: ClassVar[Abilities] = RECOMMENDED

    def _is_asynchronous(self) -> bool:
        return bool(self.asynchronous)

    def _search(self, context: Context) -> Search:
        source = self.warm_start
        prior = None if source is None else read_prior(source, context.schema, for_models=True)
        n_earlier = 0 if prior is None else int(prior.counts.sum())
        check_budget("AdaptiveParetoSearch", context.schema, context.max_evals, n_earlier)
        return AdaptiveSearch(context, self.n_solutions, self.min_batch_size, prior)

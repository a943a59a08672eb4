"""A fast stand-in for the simulator, to ask what matters and what if."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import cloudpickle
import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mosimopt.analysis.fits import LEAST_DESIGNS, Fit, fit_output
from mosimopt.analysis.region import FRONT_MARGIN, Region, outside_avoided_parts, total_shares
from mosimopt.analysis.study import Study, read_study
from mosimopt.core.names import counted, positions
from mosimopt.core.parameters import BOOLEAN, RANDOM_STATE, one_of
from mosimopt.core.types import Array, RandomState
from mosimopt.core.warn import warn
from mosimopt.exceptions import ConfidenceWarning
from mosimopt.models.embedding import Embedding
from mosimopt.models.linalg import one_thread
from mosimopt.results.designs import valid_designs
from mosimopt.simulation.streams import root_seed

MAX_VARIABLES, MAX_OUTPUTS = 100, 50
#: A model that explains less than this share of an output's variance gets no importances.
_LEAST_EXPLAINED = 0.3
#: A region is known if the model's error variance there is at most this share of the outputs'.
_KNOWN = 0.2
#: The shares rest on about so many predictions, from a power of 2 of designs within these limits.
_N_PREDICTIONS, _POWERS, _N_PROBES = 60_000, (9, 13), 2048
#: A design is far from the data if a variable is this share of its range beyond all of them, or if
#: the nearest is this far in the unit cube, and so many times further than nearly all designs' own.
_BEYOND, _FAR, _FAR_FACTOR, _NEARLY_ALL = 0.15, 0.25, 2.0, 0.98
_MOST_COMPARED, _DECIMALS = 2000, 4


class Metamodel(BaseEstimator):
    """A model of every output of a study: which variables matter, and what a design would give.

    Each output has a Gaussian process of its own, the same model that
    :class:`AdaptiveParetoSearch` uses. It takes up to 100 variables and 50 outputs.

    Parameters
    ----------
    region : {"auto", "all", "front"}, default="auto"
        The designs that ``importances_`` describes: all valid ones, or those in the box that the
        solutions span. ``"auto"`` takes all, unless the data only tell of those near the front.
    outputs : str, list of str or None, default=None
        The outputs to model. The default is all that were kept, without a table's counters such
        as ``trial_index``.
    random_state : int, Generator or None, default=0
        Fixes the draws behind the importances.

    Attributes
    ----------
    outputs_ : list of str
        The objectives, and then the other outputs.
    importances_ : DataFrame
        A row for each variable and a column for each output: the total Sobol index, which is the
        share of the output's variance in which the variable has a part. Interactions count for each
        variable in them, so a column may add up to more than 1. It is NaN for a poor model.
    region_ : str
        In words, the designs that the importances describe.
    accuracy_ : DataFrame
        A row for each output, from predicting each simulated design of that region without its own
        calls: the share of the true variance that is ``explained``, the root mean square ``error``,
        and the ``noise`` of one call.

    Warns
    -----
    UserWarning
        If a model is too poor to explain an output, or is asked far from its data.

    Examples
    --------
    >>> from mosimopt import Metamodel, RandomSearch
    >>> from mosimopt.problems import SimulationProblem
    >>> def simulate(x, rng):
    ...     return {"cost": 3 * x[0] + x[1] + rng.normal(0, 0.02)}
    >>> problem = SimulationProblem(simulate, [(0, 1)] * 3, {"cost": "min"})
    >>> model = Metamodel().fit(RandomSearch(max_evals=100, random_state=0).fit(problem))
    >>> model.importances_["cost"].round(1).tolist()
    [0.9, 0.1, 0.0]
    >>> model.predict([[0.5, 0.5, 0.5]]).round(1).tolist()
    [[2.0]]
    """

    def __init__(
        self,
        *,
        region: Literal["auto", "all", "front"] = "auto",
        outputs: str | Sequence[str] | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.region, self.outputs, self.random_state = region, outputs, random_state

    def __getstate__(self) -> dict[str, Any]:
        return {"state": cloudpickle.dumps(self.__dict__)}  # rules and formulas may be lambdas

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(cloudpickle.loads(state["state"]))

    def fit(self, source: Any, problem: Problem | None = None) -> Self:
        """Fit the models.

        Parameters
        ----------
        source : Optimizer, Result, DataFrame, str or path
            A fitted optimizer, its result, a journal, or a table with a row for each call.
        problem : pymoo Problem, optional
            It is never simulated. A table needs it, and it gives a journal's result the rules and
            formulas that are functions.

        Returns
        -------
        self
        """
        one_of("auto", "all", "front").check("Metamodel's region", self.region)
        RANDOM_STATE.check("Metamodel's random_state", self.random_state)
        study = read_study(source, problem)
        names, rng = self._checked(study), np.random.default_rng(root_seed(self.random_state))
        self._study, self._space, self.outputs_ = study, study.schema.space, names
        self._X = np.unique(study.calls.X, axis=0)
        with one_thread():
            self._fits: list[Fit] = [fit_output(study, name) for name in names]
            self._is_allowed: Callable[[Array], Array] = self._space.is_valid
            if study.schema.lost_rules:
                self._is_allowed = outside_avoided_parts(self._space, self._X, rng)
            self.importances_ = self._importances(rng)
        if poor := [name for name in names if self.importances_[name].isna().all()]:
            warn(
                f"The model is too poor to explain {poor}: it accounts for under "
                f"{_LEAST_EXPLAINED:.0%} of the variation between designs that it has not seen, so "
                "it gives no importances, and no promise holds for its standard errors. Noise or a "
                "penalty may hide the effects, or more designs are needed.",
                ConfidenceWarning,
            )
        return self

    def _checked(self, study: Study) -> list[str]:
        names, n_var = list(study.values), study.schema.space.n_var
        if self.outputs is not None:
            names = [names[k] for k in positions(self.outputs, names, "outputs")]
        else:
            names = [name for name in names if name not in study.counters]
        if len(names) > MAX_OUTPUTS:
            raise ValueError(
                f"Metamodel takes at most {MAX_OUTPUTS} outputs, but there are {len(names)}. Name "
                "some, as in Metamodel(outputs=[...])."
            )
        if n_var > MAX_VARIABLES:
            raise ValueError(f"Metamodel takes at most {MAX_VARIABLES} variables, not {n_var}.")
        if (n := len(np.unique(study.calls.X, axis=0))) < LEAST_DESIGNS:
            raise ValueError(
                f"Metamodel needs at least {LEAST_DESIGNS} different designs with values, but "
                f"source has {n}."
            )
        return names

    def _importances(self, rng: np.random.Generator) -> pd.DataFrame:
        space, region = self._space, self._chosen_region(rng)
        n = 2 ** int(np.clip(np.log2(_N_PREDICTIONS / (space.n_var + 1)), *_POWERS))
        shares = np.zeros((len(space.variables), len(self._fits)))
        if len(space.free):
            shares[space.free] = total_shares(
                lambda X: np.column_stack([fit.mean(X) for fit in self._fits]), region, n, rng
            )
        shares[:, ~self._is_good] = np.nan
        index = pd.Index([v.name for v in space.variables], name="variable", tupleize_cols=False)
        where = "near the front" if region.is_part else "all valid designs"
        return pd.DataFrame(shares.round(_DECIMALS), index, pd.Index(self.outputs_, name=where))

    @property
    def _is_good(self) -> Array:
        return np.asarray(self.accuracy_["explained"] >= _LEAST_EXPLAINED)

    def _chosen_region(self, rng: np.random.Generator) -> Region:
        """Return the region for the importances. Put it in words, and judge the models there."""
        allowed = self._is_allowed
        everywhere = Region.everywhere(self._space, allowed)
        near = Region.around(self._study.front, self._space, allowed)
        index = pd.Index(self.outputs_, name="output")
        probes = [self._space.canonical(r.designs(_N_PROBES, rng)[0]) for r in (everywhere, near)]
        accuracies = [
            pd.DataFrame([vars(fit.accuracy(X)) for fit in self._fits], index) for X in probes
        ]
        explained = np.array([table["explained"] for table in accuracies])
        judged = np.flatnonzero(explained.max(axis=0) >= _LEAST_EXPLAINED)[
            : self._study.schema.n_obj
        ]
        of_all, of_near = (
            max([self._unknown_share(X[: _N_PROBES // 8], judged), *(1 - shares[judged])])
            for X, shares in zip(probes, explained, strict=True)
        )
        is_near = self.region == "front" or (
            self.region == "auto" and of_all > max(_KNOWN, of_near)
        )
        self.accuracy_ = accuracies[int(is_near)]
        self.region_ = "The shares describe all valid designs, each counted alike."
        if is_near:
            self.region_ = (
                "The shares describe designs near the best ones: each variable within the range "
                f"that those span, widened by {FRONT_MARGIN:.0%} of its bounds."
            ) + " The data say too little of the rest." * (self.region == "auto")
        if (of_near if is_near else of_all) > _KNOWN and self._is_good.any():
            self.region_ += " The data cover them poorly, so the shares are rough."
            warn(self.region_, ConfidenceWarning)
        if self._space.rules is not None:
            self.region_ += " A variable counts only for what the rules let it change on its own."
        if lost := self._study.schema.lost_rules:
            self.region_ += (
                f" For {counted(len(lost), 'rule')} whose function was not stored, large parts of "
                "the space that the run never entered are left out."
            )
        return near if is_near else everywhere

    def _unknown_share(self, X: Array, outputs: Array) -> float:
        """Return the larger of a region's share that is far from the data, and that of error."""
        shares = [float(np.mean(self._is_far(X)))]
        for k in outputs.tolist():
            mean, se = self._fits[k].predict(X)
            if (error := np.mean(se**2)) > 0:
                shares.append(error / (error + mean.var()))
        return max(shares)

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Return each output's expected value at some designs, in the user's signs.

        Parameters
        ----------
        X : dict, list, array, DataFrame, Result, str or path
            Designs within the bounds, in any form that :func:`confirm` takes.
        return_std : bool, default=False
            Also return the standard errors of those means. They leave out the noise of a call.

        Returns
        -------
        mean, se : ndarray of shape (n_designs, n_outputs)
            The columns follow ``outputs_``. ``se`` comes only with ``return_std``.
        """
        check_is_fitted(self, "outputs_")
        BOOLEAN.check("return_std", return_std)
        points = valid_designs(X, self._space.without_rules(), "X", each_row=True)
        for marked, words in (
            (~self._space.is_valid(points), "break a rule of the problem"),
            (self._is_far(points), "lie far from every simulated design"),
        ):
            if marked.any():
                warn(
                    f"{marked.sum()} of the {len(points)} designs {words} (the first is number "
                    f"{marked.argmax()}). No promise holds for their predictions.",
                    ConfidenceWarning,
                )
        mean, se = self._predict(points)
        return (mean, se) if return_std else mean

    def _predict(self, X: Array) -> tuple[Array, Array]:
        if not len(X):
            return np.empty((0, len(self._fits))), np.empty((0, len(self._fits)))
        mean, se = np.transpose([fit.predict(X) for fit in self._fits], (1, 2, 0))
        return mean, se

    def _is_far(self, X: Array) -> Array:
        space, embedding = self._space, Embedding(self._space)
        U, known = space.to_unit(X), space.to_unit(self._X)
        beyond = np.maximum(known.min(axis=0) - U, U - known.max(axis=0)) > _BEYOND
        for j in np.flatnonzero(space.is_choice):
            beyond[:, j] = ~np.isin(U[:, j], known[:, j])
        E = embedding(known[:: -(-len(known) // _MOST_COMPARED)])
        usual = np.quantile(np.partition(cdist(E, E), 1, axis=1)[:, 1], _NEARLY_ALL)
        blocks = np.array_split(embedding(U), len(U) // _MOST_COMPARED + 1)
        nearest = np.concatenate([cdist(block, E).min(axis=1) for block in blocks])
        return np.asarray(beyond.any(axis=1) | (nearest > max(_FAR, _FAR_FACTOR * usual)))

"""A model of each output, and one of where calls give no usable values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mosimopt.core.ledger import mostly_fails
from mosimopt.core.types import TINY, Array
from mosimopt.models.embedding import Embedding
from mosimopt.models.fitting import fit_mean
from mosimopt.models.gaussian_process import Belief, scaled_up
from mosimopt.models.jackknife import Jackknife
from mosimopt.models.likelihood import MAX_TUNING_POINTS
from mosimopt.models.link import Link
from mosimopt.models.mean import MeanModel, Task
from mosimopt.models.measure import MeasureModel
from mosimopt.models.observations import Index
from mosimopt.models.parts import Parts
from mosimopt.models.stated import calls_of
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.outputs import Outputs


@dataclass(frozen=True, eq=False)
class Estimates:
    """Points of the cube, with the latent value of each column and its standard error."""

    U: Array
    latent: Array
    se: Array

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: Array | slice) -> "Estimates":
        return Estimates(self.U[rows], self.latent[rows], self.se[rows])

    def __add__(self, other: "Estimates") -> "Estimates":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Estimates(*(np.concatenate(pair) for pair in pairs))

    def __or__(self, other: "Estimates") -> "Estimates":
        """Return the points of both, each once."""
        both = self + other
        return both[np.unique(Index().add(both.U), return_index=True)[1]]


class Surrogate:
    """The columns of ``Outputs``. If any call was unusable, a last column is the chance of that.

    Parameters
    ----------
    rows, distance : ndarray
        The designs to fit, the most important first, and how far each is behind the front.
    is_used : ndarray
        Marks the calls whose values count.

    Attributes
    ----------
    models : dict
        The model of each column that is no formula.
    mean_models, measure_models : dict
        Those of them that are of plain means, and those that are put together from ``parts``.
    limited, directions, bounds : ndarray
        The limits, with that on the chance of failure, as latent values.
    """

    def __init__(
        self,
        outputs: Outputs,
        rows: Array,
        distance: Array,
        is_used: Array,
        is_failed: Array,
        previous: "Surrogate | None",
        *,
        retune: bool,
    ) -> None:
        self.outputs, self.rows, data = outputs, rows, outputs.data
        self.n_outputs, self.may_fail = len(outputs.names), bool(is_failed.any())
        self.limited, self.directions = outputs.limited, outputs.directions
        embedding, is_exact = Embedding(outputs.schema.space), outputs.schema.deterministic
        limits, tasks = data.standardise(outputs.limits, outputs.limited), {}
        n_tuned = scaled_up(MAX_TUNING_POINTS, len(rows))
        self.parts: Parts | None = None
        self._places: dict[int, Array] = {}  # where each output's own designs are among the rows
        for k in outputs.simulated:
            has_it = is_used & data.having(k)
            self._places[k] = own = np.flatnonzero(data.designs_of(has_it)[rows])
            calls = calls_of(data, k, rows[own], has_it)
            task = Task(embedding, calls, distance[own], limits[:0], is_exact, n_tuned)
            if k not in outputs.measures:
                tasks[k] = replace(task, limits=limits[outputs.limited == k])
            elif self.parts is None:
                draws, scenarios = (
                    outputs.draws[data.calls_at(rows, is_used)],
                    outputs.schema.scenarios,
                )
                self.parts = Parts(
                    task, draws, scenarios, previous.parts if previous else None, retune=retune
                )
        failures = np.bincount(data.calls["design"], is_failed, len(data.U)).astype(int)
        n = np.bincount(data.calls["design"], is_used, len(data.U)).astype(int)
        self.works = (n > 0) & ~data.is_infeasible & ~mostly_fails(n, failures)
        if self.may_fail:
            failed = np.flatnonzero(failures)[-MAX_TUNING_POINTS:]
            rows = np.union1d(rows[:MAX_TUNING_POINTS], failed)[::-1]
            calls = data.replications(rows, 1.0 * is_failed, is_used | is_failed)
            calls = replace(calls, stream=np.full(len(calls.stream), -1))
            tasks[self.n_outputs] = Task(embedding, calls, np.zeros(len(rows)), limits[:0])
        earlier: dict[int, MeanModel] = previous.mean_models if previous else {}
        self.mean_models: dict[int, MeanModel] = {
            k: fit_mean(task, earlier.get(k), retune=retune) for k, task in tasks.items()
        }
        self.measure_models = {k: self._measure_model(k) for k in outputs.measures}
        self.models = self.mean_models | self.measure_models
        if self.may_fail:  # failures that strike anywhere are no reason to avoid a place
            rates = self.mean_models[self.n_outputs].smooth_mean(calls.U)
            limits = np.r_[limits, 0.5 * (1 + np.median(rates[rates <= np.median(rates)]))]
            self.limited = np.r_[self.limited, self.n_outputs]
            self.directions = np.r_[self.directions, 1]
        columns = range(self.n_outputs + self.may_fail)
        self.links = [self.models[k].link if k in self.models else Link() for k in columns]
        self.scales = np.array([self.models[k].scale if k in self.models else 1.0 for k in columns])
        self.bounds = np.array([*map(self._latent_bound, self.limited, limits)])
        self._simulated = [self.mean_models[k] for k in tasks if k < self.n_outputs]
        self._simulated += self.parts.locations if self.parts else []
        # An output that has hardly varied may yet be a rare event.
        is_unproved = outputs.unseen_events().any() or not data.unit[outputs.simulated].all()
        self.is_noisy = any(model.task.is_noisy for model in self._simulated)
        self.is_noisy |= bool(is_unproved and not outputs.is_deterministic)
        self.is_noisy |= outputs.schema.scenarios is not None

    def _measure_model(self, k: int) -> MeasureModel:
        assert self.parts is not None
        data, sign = self.outputs.data, self.outputs.signs[k]
        origin, unit = sign * data.origin[k], sign * (data.unit[k] or 1.0)
        return MeasureModel(self.outputs.measures[k], self.parts, origin, unit)

    @property
    def has_signal(self) -> bool:
        """Whether any model tells designs apart."""
        return any(model.has_signal() for model in self.models.values())

    @property
    def has_events(self) -> bool:
        """Whether an output is mostly at one value, so that each call should try its own luck."""
        columns = [model.task.calls.values for model in self._simulated]
        columns += self.parts.draws.values.values() if self.parts else []
        return any(np.mean(values == np.median(values)) >= 0.5 for values in columns)

    def _latent_bound(self, k: int, limit: Array) -> Array:
        """Return a limit's latent value. One at the end of a range is moved in, to be in reach."""
        link = self.links[k]
        is_at_end = limit in (link.low, link.high)
        return link.latent(link.inside(limit, tuning.END_OF_RANGE) if is_at_end else limit)

    def _belief(self, U: Array, k: int) -> Belief:
        if k in self.models:
            return self.models[k].predict(U)
        return Belief(self.outputs.formula(U, k), np.empty((len(U), 0)), np.zeros(len(U)))

    def beliefs(self, U: Array) -> list[Belief]:
        """Return each column's latent values at some points."""
        beliefs = [self._belief(U, k) for k in range(len(self.links))]
        if self.may_fail:  # a design that was tried is judged by its own calls
            rows = self.outputs.data.find(U)
            is_tried = (rows >= 0) & (rows < len(self.works))
            beliefs[-1] = beliefs[-1].given(is_tried, self._verdict(rows * is_tried))
        return beliefs

    def __call__(self, U: Array) -> Estimates:
        return estimates(U, self.beliefs(U))

    @cached_property
    def _jackknives(self) -> dict[int, Jackknife]:
        return {k: Jackknife(model) for k, model in self.mean_models.items() if k < self.n_outputs}

    def with_tuning_error(self, points: Estimates) -> Estimates:
        """Return points with the errors that allow for the models' tuning, which takes a while."""
        se = points.se.copy()
        for k, jackknife in self._jackknives.items():
            se[:, k] = np.maximum(se[:, k], jackknife.error(points.U) * (se[:, k] > 0))
        return replace(points, se=se)

    def means(self, latent: Array) -> Array:
        """Return the means at latent values of the first columns, which are on the last axis."""
        links = self.links[: latent.shape[-1]]
        return np.stack([link.mean(latent[..., k]) for k, link in enumerate(links)], axis=-1)

    def slopes(self, points: Estimates) -> Array:
        """Return the derivatives of the means by the latent values."""
        pairs = zip(self.links, self.means(points.latent).T, strict=True)
        return np.column_stack([link.slope(mean) for link, mean in pairs])

    def noise(self, points: Estimates, distance: Array, replications: float) -> Array:
        """Return the latent variance with which the mean of some calls would inform the models."""
        means, noise = self.means(points.latent), np.zeros(points.latent.shape)
        for k, measure in self.measure_models.items():
            noise[:, k] = measure.noise_at(points.U) / replications
        for k, model in self.mean_models.items():
            remote = model.posterior.prior.discrepancy_terms(distance * (k < self.n_outputs))[:, 1]
            noise[:, k] = (
                model.task.is_noisy * model.noise(means[:, k]) / replications
                + model.scale**2 * remote
            )
        return noise

    def gradients(self, U: Array) -> Array:
        """Return the gradients of the latent values, by point, column and ordered variable."""
        gradients = [
            self.models[k].gradient(U) if k in self.models else self.outputs.formula_gradient(U, k)
            for k in range(len(self.links))
        ]
        return np.stack(gradients, axis=1)

    def own_means(self) -> Estimates:
        """Return the fitted designs as their own calls show their means, as if those were exact."""
        U = self.outputs.data.U[self.rows]
        columns = []
        for k in range(self.n_outputs):
            is_whole = k in self.mean_models and len(self._places[k]) == len(U)
            columns.append(self.mean_models[k].posterior.y if is_whole else self._belief(U, k).mean)
        if self.may_fail:
            columns.append(self._verdict(self.rows))
        return Estimates(U, np.column_stack(columns), np.zeros((len(U), len(columns))))

    def surprises(self) -> Array:
        """Return the fitted designs with one call, those that the others predict worst first."""
        data, miss = self.outputs.data, np.zeros(len(self.outputs.data.U))
        for model in self._simulated:
            calls = model.task.calls
            np.maximum.at(miss, data.find(calls.U)[calls.design], np.abs(model.scores()))
        rows = self.rows[np.argsort(-miss[self.rows], kind="stable")]
        return data.U[rows[data.n[rows] + data.failures[rows] == 1]]

    def pleasant_surprises(self) -> Array:
        """Return the fitted designs, first those whose objectives beat the predictions most."""
        lead = np.zeros(len(self.rows))
        for k in set(self.mean_models) & set(range(self.outputs.n_obj)):
            fit = self.mean_models[k].posterior
            error = np.sqrt(fit.held_out_variance + fit.noise + TINY)
            lead[self._places[k]] += (fit.held_out - fit.y) / error
        return self.outputs.data.U[self.rows[np.argsort(-lead, kind="stable")]]

    def _verdict(self, rows: Array) -> Array:
        """Return latent chances of failure that are far on the side which designs have shown."""
        return self.bounds[-1] + np.where(self.works[rows], -1, 1) * tuning.FAR

    def held_out(self, observed: Estimates) -> Estimates:
        """Return the fitted designs as the others predict them. Values without noise stand."""
        latent = observed.latent.copy()
        for k, model in self.mean_models.items():
            if k < self.n_outputs and model.task.is_noisy:
                latent[self._places[k], k] = model.posterior.held_out
        return replace(observed, latent=latent)


def estimates(U: Array, beliefs: list[Belief]) -> Estimates:
    """Return the margins of joint beliefs."""
    latent = np.column_stack([belief.mean for belief in beliefs])
    return Estimates(U, latent, np.sqrt(np.column_stack([belief.variance for belief in beliefs])))

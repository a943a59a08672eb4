"""One output as a function of the design and the scenario together.

Like scenarios tell of one another through their entries, so no design needs calls in all of them
(Toscano-Palmerin and Frazier 2022).
"""

import math
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.random import Generator

from mosimopt.core.names import label
from mosimopt.core.scenarios import Scenarios
from mosimopt.core.types import TINY, Array
from mosimopt.models.embedding import Embedding, option_codes
from mosimopt.models.gaussian_process import Belief
from mosimopt.models.linalg import squared_norms
from mosimopt.models.mean import MeanModel, Task
from mosimopt.models.observations import Replications

#: Entries that are numbers are reduced to this many principal components.
_MAX_FEATURES = 8
#: Any other entry takes a column for each of its values, up to this many.
_MAX_COLUMNS = 64
#: Pairs of a design and a scenario are predicted in blocks of this many, to bound the memory.
_BLOCK = 2000


class JointEmbedding(Embedding):
    """Embeds points whose last coordinate is the number of a scenario."""

    def __init__(self, of_designs: Embedding, scenarios: Scenarios) -> None:
        entries = [[row[key] for row in scenarios.rows] for key in scenarios.rows[0]]
        entries = [entry for entry in entries if len(set(map(label, entry))) > 1]
        is_number = [
            all(isinstance(x, Real) and math.isfinite(x) for x in entry) for entry in entries
        ]
        numbers = [entry for entry, yes in zip(entries, is_number, strict=True) if yes]
        self._features = _features(np.reshape(numbers, (len(numbers), len(scenarios))).T * 1.0)
        codes = [_codes(entry) for entry, yes in zip(entries, is_number, strict=True) if not yes]
        self._options = np.hstack([self._features[:, :0], *codes])
        self._of_designs, n, k = of_designs, of_designs.n_var, self._features.shape[1]
        self.n_var, self.ordered = n + k + len(codes), np.r_[of_designs.ordered, n + np.arange(k)]
        of_options = np.repeat(np.arange(n + k, self.n_var), [part.shape[1] for part in codes] or 0)
        choices = of_designs.variable_of[len(of_designs.ordered) :]
        self.variable_of = np.r_[self.ordered, choices, of_options]

    def __call__(self, U: Array) -> Array:
        ordered, options = np.hsplit(self._of_designs(U[:, :-1]), [len(self._of_designs.ordered)])
        scenario = U[:, -1].astype(int)
        return np.hstack([ordered, self._features[scenario], options, self._options[scenario]])


def _features(numbers: Array) -> Array:
    scaled = (numbers - numbers.min(axis=0)) / (np.ptp(numbers, axis=0) + TINY) - 0.5
    if scaled.shape[1] <= _MAX_FEATURES:
        return scaled
    directions, sizes, _ = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)
    components = (directions * sizes)[:, :_MAX_FEATURES]
    return components / np.ptp(components)


def _codes(entry: list[object]) -> Array:
    distinct, option = np.unique([label(value) for value in entry], return_inverse=True)
    return option_codes(len(distinct), _MAX_COLUMNS)[option]


def joint_task(task: Task, scenario: Array, scenarios: Scenarios) -> Task:
    """Return the task with a row for each pair of a design and a scenario that has calls."""
    calls = task.calls
    pairs, row = np.unique(np.c_[calls.design, scenario], axis=0, return_inverse=True)
    alone = np.full(len(scenario), -1)  # a stream's effect could not be told from its scenario's
    U = np.c_[calls.U[pairs[:, 0]], pairs[:, 1]]
    return replace(
        task,
        embedding=JointEmbedding(task.embedding, scenarios),
        calls=Replications(U, row.ravel(), calls.values, calls.counts, alone),
        distance=task.distance[pairs[:, 0]],
    )


class JointModel:
    """A model of a :func:`joint_task`, asked about designs.

    A ``side`` of 0 stands for the weighted mean of the scenarios, 1 for the greatest of their means
    and -1 for the least.
    """

    def __init__(self, model: MeanModel, scenarios: Scenarios) -> None:
        self.model, self._weights = model, scenarios.weights
        self._asked: tuple[Array, dict[float, tuple[Belief, Array]]] | None = None

    def _pairs(self, U: Array) -> Array:
        n = len(self._weights)
        return np.c_[np.repeat(U, n, axis=0), np.tile(np.arange(n), len(U))]

    def _blocks(self, U: Array) -> list[Array]:
        return np.array_split(U, min(len(U) * len(self._weights) // _BLOCK, len(U) - 1) + 1 or 1)

    def predict(self, U: Array, side: float) -> tuple[Belief, Array]:
        """Return the belief on the output's own scale, and the scenario that tells most of it."""
        if self._asked is None or self._asked[0] is not U:  # all sides share most of the work
            blocks = [self._predict(block) for block in self._blocks(U)]
            columns = [np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True)]
            found = zip((-1, 0, 1), *columns, strict=True)
            self._asked = U, {side: (Belief(*parts), at) for side, *parts, at in found}
        return self._asked[1][side]

    def _predict(self, U: Array) -> tuple[Array, Array, Array, Array]:
        """Return the arrays of :meth:`predict`, each with an entry for each side."""
        model, posterior, shape = self.model, self.model.posterior, (len(U), len(self._weights))
        latent, functions = posterior.functions(model.inputs(self._pairs(U)))
        means, weights = model.link.mean(latent).reshape(shape), np.zeros((len(U), 3, shape[1]))
        weights[:, 1] = self._weights
        weights[np.arange(len(U)), 0, means.argmin(axis=1)] = 1
        weights[np.arange(len(U)), 2, means.argmax(axis=1)] = 1
        mean = np.einsum("nks,ns->kn", weights, means)
        telling = np.argmin(np.abs(means - mean[..., None]), axis=2)
        weights *= model.link.slope(means)[:, None]
        summed = (weights @ functions.reshape(*shape, functions.shape[1])).transpose(1, 0, 2)
        factor = np.array([posterior.factor_of(part) for part in summed])
        private = (weights**2).sum(axis=2).T * np.median(posterior.discrepancy)
        widening = posterior.dispersion * np.median(posterior.inflation)
        shift = model.bias * weights.sum(axis=2).T[..., None]
        return mean, np.dstack([factor * np.sqrt(widening), shift]), private * widening, telling

    def gradient(self, U: Array, side: float) -> Array:
        """Return the gradient in the scenario that tells most, by the ordered variables."""
        belief, scenario = self.predict(U, side)
        return self.model.gradient(np.c_[U, scenario]) * self.model.link.slope(belief.mean)[:, None]

    def likely_worst(self, U: Array, side: float, rng: Generator) -> Array:
        """Return for each design the scenario that is worst in a draw (Thompson 1933)."""
        beliefs = [self.model.predict(self._pairs(block)) for block in self._blocks(U)]
        mean = np.concatenate([belief.mean for belief in beliefs])
        variance = np.concatenate([squared_norms(b.factor) + b.private for b in beliefs])
        drawn = side * mean + np.sqrt(variance) * rng.standard_normal(len(mean))
        return drawn.reshape(len(U), len(self._weights)).argmax(axis=1)

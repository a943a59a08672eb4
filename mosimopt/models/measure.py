"""The model of a measure: its formula, applied to the models of its parts.

Its error comes from theirs by the delta method. The derivative by a part is the steeper of the
secants over two standard errors, which allows for curvature and kinks.
"""

from dataclasses import replace

import numpy as np

from mosimopt.core.measures.base import Measure
from mosimopt.core.types import TINY, Array
from mosimopt.models.gaussian_process import Belief
from mosimopt.models.linalg import JITTER
from mosimopt.models.link import Link
from mosimopt.models.observations import Index
from mosimopt.models.parts import Part, Parts, PartsAt


class MeasureModel:
    """A model of ``(measure - origin) / unit``. Its beliefs are of latent values, as a mean's are.

    The link only tames values that are far from those of the fitted designs.
    """

    def __init__(self, measure: Measure, parts: Parts, origin: float = 0, unit: float = 1) -> None:
        self.measure, self._parts, self._origin, self._unit = measure, parts, origin, unit
        law = PartsAt(parts, parts.task.calls.U[: parts.task.n_tuned])
        values = self._values(law)
        self.parts: list[Part] = list(law.beliefs)
        centre = float(np.median(values))
        self.scale = float(3 * np.median(np.abs(values - centre)) or np.ptp(values) or 1)
        self.link = Link(centre=centre, width=3 * self.scale, depth=1)
        self._exact = self._exact_values()

    def _values(self, law: PartsAt) -> Array:
        return (self.measure._predicted(law) - self._origin) / self._unit

    def _exact_values(self) -> tuple[Index, Array]:
        """Return the designs of a deterministic problem that have met every scenario.

        Their latent values are followed by one more, which stands for any other design.
        """
        task, scenarios, found = self._parts.task, self._parts.scenarios, {}
        n = 1 if scenarios is None else len(scenarios)
        for row in np.flatnonzero((task.calls.dof + 1 >= n) & task.is_deterministic).tolist():
            own = self._parts.draws[task.calls.design == row]
            weights = None if scenarios is None else scenarios.weights_of(own.scenario)
            value = self.measure._estimate(replace(own, given_weights=weights, is_whole=True))
            if len(np.unique(own.scenario)) == n and np.isfinite(value):
                found[row] = value
        values = (np.array([*found.values(), 0]) - self._origin) / self._unit
        return Index(task.calls.U[list(found)]), self.link.latent(values)

    def _linearised(self, U: Array) -> tuple[Array, dict[Part, Belief], dict[Part, Array]]:
        """Return the latent values, the parts' beliefs, and the derivatives by those."""
        law = PartsAt(self._parts, U)
        latent, slopes = self.link.latent(self._values(law)), {}
        for part, belief in law.beliefs.items():
            step = 2 * np.sqrt(belief.variance) + JITTER * part.unit
            secants = []
            for side in (-1, 1):
                law.moved = {part: belief.mean + side * step}
                secants.append((self.link.latent(self._values(law)) - latent) / (side * step))
            slopes[part] = np.where(np.abs(secants[0]) > np.abs(secants[1]), secants[0], secants[1])
        return latent, law.beliefs, slopes

    def mean(self, U: Array) -> Array:
        """Return the measure at designs without its errors, which takes less time."""
        return self._values(PartsAt(self._parts, U, has_errors=False))

    def predict(self, U: Array) -> Belief:
        """Return the latent values at designs."""
        latent, beliefs, slopes = self._linearised(U)
        effects = [belief.scaled(latent, slopes[part]) for part, belief in beliefs.items()]
        factor = np.hstack([effect.factor for effect in effects])
        belief = Belief(latent, factor, np.sum([effect.private for effect in effects], axis=0))
        index, exact = self._exact
        rows = index.find(U)
        return belief.given(rows >= 0, exact[rows])

    def gradient(self, U: Array) -> Array:
        """Return the gradient of the latent values, by the ordered variables."""
        _, beliefs, slopes = self._linearised(U)
        n = len(self._parts.task.embedding.ordered)
        terms = [slopes[p][:, None] * p.gradient(U, b.mean)[:, :n] for p, b in beliefs.items()]
        return np.sum(terms, axis=0)

    def noise_at(self, U: Array) -> Array:
        """Return the latent variance with which one call informs it."""
        _, beliefs, slopes = self._linearised(U)
        return np.sum([slopes[p] ** 2 * p.noise(b.mean) for p, b in beliefs.items()], axis=0) + TINY

    def standard_error(self, latent: Array, variance: Array) -> Array:
        """Return the standard errors of the measure, for latent values with these variances."""
        return np.sqrt(variance) * self.link.slope(self.link.mean(latent))

    def error_between(self, U: Array) -> float:
        """Return the usual standard error at some designs, less the part that they all share."""
        belief = self.predict(U)
        belief = belief.scaled(belief.mean, self.link.slope(self.link.mean(belief.mean)))
        own = replace(belief, factor=belief.factor - (len(U) > 1) * belief.factor.mean(axis=0))
        return float(np.sqrt(np.median(own.variance)))

    def has_signal(self, *least_gain: float) -> bool:
        """Whether any of its parts tells designs apart."""
        return any(part.model.has_signal(*least_gain) for part in self.parts)

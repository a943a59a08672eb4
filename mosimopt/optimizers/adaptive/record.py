"""What probes and mutants have lately achieved, which decides how the calls are shared."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from mosimopt.core.types import Array
from mosimopt.models.surrogate import Surrogate
from mosimopt.optimizers.adaptive.criterion import Criterion
from mosimopt.optimizers.adaptive.tuning import Success


@dataclass(frozen=True, eq=False)
class Trials:
    """A batch that the models have absorbed but not yet fitted, with the front before it.

    The observed points from row ``n_old`` on are new.
    """

    surrogate: Surrogate
    n_old: int
    criterion: Criterion
    widened_front: Array

    def advance(self, U: Array, tuning: Success) -> float:
        """Return the sum of the new points' cautious leads over the front."""
        points = self.surrogate.observed[self._new_rows(U)]
        lead = -self.criterion.behind(points, self.widened_front, caution=tuning.lead_caution)
        return float(np.clip(lead, 0, tuning.max_lead).sum())

    def n_mispredicted(self, U: Array, tuning: Success) -> int:
        """Count the new points whose outcome the models failed to predict."""
        surrogate, rows = self.surrogate, self._new_rows(U)
        noise = surrogate.noise.residual
        predicted = replace(surrogate.observed[rows], mean=surrogate.models.fits.mean[rows])
        error = np.abs(noise.moments.mean[rows] - predicted.mean)
        error -= tuning.miss_errors * np.sqrt(noise.variance_of_means[rows])
        behind = self.criterion.behind(predicted, self.widened_front)
        tolerance = np.maximum(tuning.miss_share * behind, tuning.miss_tolerance)
        return int(((error / self.criterion.scales(predicted)).max(axis=1) > tolerance).sum())

    def flattery(self, U: Array, tuning: Success) -> float:
        """Return by how many standard errors the models promised too much of the new points.

        It is NaN if there were points, but no new one.
        """
        surrogate, rows, m = self.surrogate, self._new_rows(U), self.criterion.n_obj
        if not len(rows):
            return np.nan if len(U) else 0.0
        noise, scale = surrogate.noise.residual, self.criterion.scale[:m]
        predicted = replace(surrogate.observed[rows], mean=surrogate.models.fits.mean[rows])
        errors = ((noise.moments.mean[rows] - predicted.mean)[:, :m] / scale).mean(axis=1)
        lead = np.maximum(-self.criterion.behind(predicted, self.widened_front), 0)
        variances = (noise.variance_of_means[rows, :m] / scale**2).mean(axis=1) / m
        weights = 1 / (variances + tuning.least_flattery**2)
        excess = (
            np.clip(errors - tuning.lead_share * lead, -tuning.max_lead, tuning.max_lead)
            - tuning.least_flattery
        )
        return float(weights @ excess / np.sqrt(weights.sum()))

    def _new_rows(self, U: Array) -> Array:
        rows = self.surrogate.data.find(U)
        return rows[(rows >= self.n_old) & (self.surrogate.data.n[rows] > 0)]


@dataclass(frozen=True)
class Record:
    """Sums over the batches so far, in which older ones count less.

    ``flattery`` is that of the last batch's probes alone.
    """

    n_probes: float = 0.0
    n_mutants: float = 0.0
    advance_by_probes: float = 0.0
    advance_by_mutants: float = 0.0
    n_mispredicted: float = 0.0
    flattery: float = 0.0

    def after(self, trials: Trials, probes: Array, mutants: Array, tuning: Success) -> "Record":
        """Return the record with one more batch."""
        advances = trials.advance(probes, tuning), trials.advance(mutants, tuning)
        batch = len(probes), len(mutants), *advances, trials.n_mispredicted(mutants, tuning)
        sums = tuning.memory * np.array(astuple(self)[: len(batch)]) + batch
        return Record(*np.r_[sums, trials.flattery(probes, tuning)])

    def mutants_edge(self, tuning: Success) -> float:
        """Return a mutant's usual advance over the sum of that and a probe's, from 0 to 1."""
        of_probes = self.advance_by_probes / (self.n_probes + tuning.idle_calls)
        of_mutants = self.advance_by_mutants / (self.n_mutants + tuning.idle_calls)
        return of_mutants / (of_mutants + of_probes + tuning.least_advance)

    def miss_rate(self, tuning: Success) -> float:
        """Return the share of mutants whose outcome the models failed to predict."""
        return self.n_mispredicted / (self.n_mutants + tuning.idle_calls)

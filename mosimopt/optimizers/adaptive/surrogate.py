"""Estimates of every output at any point, from the models and the point's own replications."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from mosimopt.core.types import Array
from mosimopt.optimizers.adaptive.coordinates import Coordinates
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.gaussian_process import GaussianProcess, Sample
from mosimopt.optimizers.adaptive.noise import NoiseModel
from mosimopt.optimizers.adaptive.observations import Moments, Observations
from mosimopt.optimizers.adaptive.population import Population
from mosimopt.optimizers.adaptive.streams import shared_noise
from mosimopt.optimizers.adaptive.trend import Trend

_MAX_POINTS, _N_TUNING = 1800, 450
_RETUNE_GROWTH = 1.35
_DOUBTS = np.geomspace(1, 300, 18)[:, None]


def blend(
    mean: Array, variance: Array, misfit: Array, observed: Array, noise: Array, n: Array
) -> tuple[Array, Array]:
    """Return estimates and their variances, from a model's means and points' own.

    ``variance`` is that of the model's mean, ``misfit`` that of the truth around it, and ``noise``
    that of ``observed``. Where the two differ by more than chance allows, the model is taken to be
    wrong. Below three replications that takes far more, because noise may have heavy tails.
    """
    surprise = np.where(n >= 3, 3.5, 15.0)
    excess = (observed - mean) ** 2 - surprise**2 * (noise + misfit)
    misfit = misfit + np.maximum(excess, 0) + 1e-30
    own = misfit / (misfit + noise)
    # A tiny weight adds no precision, but would let outliers decide which points are fitted.
    weight = np.where(own < 0.05, 0.0, own)
    return weight * observed + (1 - weight) * mean, own * noise + (1 - own) ** 2 * variance


class Surrogate:
    """A Gaussian process and a noise model for each output, and one more for the risk of failure.

    Attributes
    ----------
    seen : Population
        The observed points with their best estimates.
    moments : Moments
        Their replications, less what common streams share.
    surprise : ndarray
        By how many standard errors each of their means is better than the models say.
    has_signal : ndarray
        Whether each output differs between points by more than its noise explains.
    share, n_streams : ndarray, float
        As in :class:`SharedNoise`. Without common streams they are 0 and infinity.
    doubt : ndarray
        The factor by which each model has understated its variance on points that were new to it.
    """

    def __init__(self, cube: Cube, data: Observations, n_obj: int) -> None:
        self.cube, self.data = cube, data
        self.coordinates = Coordinates(cube, n_obj)
        n_outputs = len(data.unit)
        self.models = [GaussianProcess(self.coordinates) for _ in range(n_outputs)]
        self.doubt = np.ones(n_outputs)
        self.share, self.n_streams = np.zeros(n_outputs), np.inf
        self.has_signal = np.zeros(n_outputs, dtype=bool)
        self.is_fitted = False
        self._hazard: GaussianProcess | None = None
        self._tuned_at = self._n_tunings = 0
        self._smooth, self._variance, self._misfit, self._held_out = np.empty((4, 0, n_outputs))

    @property
    def is_noisy(self) -> bool:
        """Whether any output has differed between replications."""
        return any(model.level for model in self._raw_noise)

    @property
    def tail_allowance(self) -> Array:
        """The factor on each output's standard errors for heavy tails.

        A sample that happens to lack the rare large values is too low in both mean and variance.
        """
        return np.maximum([model.tails / 2 for model in self._raw_noise], 1) ** 0.2

    def absorb(self, probes: Array) -> None:
        """Take in new observations without refitting, and test the models at ``probes``."""
        data, n_old = self.data, len(self._smooth)
        self._raw = raw = data.pool(data.values)
        if not self.is_fitted:
            self.moments = raw
            self.seen = Population(data.U, raw.mean, np.zeros_like(raw.mean), self._known_risk())
            return
        mean, variance = self._predict(data.U[n_old:])
        self._held_out = np.vstack([self._held_out, mean])
        self._smooth = np.vstack([self._smooth, mean])
        self._variance = np.vstack([self._variance, np.zeros_like(mean)])
        self._misfit = np.vstack([self._misfit, variance * self.doubt])
        self._fit_noise(raw)
        rows = data.find(probes)
        rows = rows[(rows >= n_old) & (data.n[rows] > 0)]
        self._check(rows, variance[rows - n_old])
        self._estimate()

    def fit(
        self,
        rows: Array,
        remoteness: Array,
        front: Array,
        conflict: Array,
        rng: np.random.Generator,
        retune: bool,
    ) -> None:
        """Refit to the points ``rows``, which run from the most relevant to the least."""
        data = self.data
        if not self.is_fitted:
            self._smooth = self.moments.mean.copy()
            self._variance, self._misfit = np.zeros_like(self._smooth), np.ones_like(self._smooth)
            self._held_out = np.zeros_like(self._smooth)
            self._fit_noise(self.moments)
        # Weighted sampling without replacement: near the front first, but something everywhere.
        weight = np.sqrt(data.n[rows]) / (np.arange(len(rows)) + 50.0)
        order = np.argsort(rng.exponential(size=len(rows)) / weight)[:_MAX_POINTS]
        rows, remoteness = rows[order], remoteness[order]
        U, n_calls = data.U[rows], data.n_calls
        retune |= n_calls >= _RETUNE_GROWTH * self._tuned_at or self._n_tunings < 4
        if retune:
            self._tuned_at, self._n_tunings = n_calls, self._n_tunings + 1
            if self.is_fitted:
                self.coordinates.learn(self.gradients(U[:200]), front, conflict)
            self.trend = Trend(self.coordinates, U[:_N_TUNING], conflict)
        E = self.coordinates(U)
        T = self.trend(E)
        for k, model in enumerate(self.models):
            noise = self._noise[rows, k] / self.moments.weight[rows, k]
            sample = Sample(E, T, self.moments.mean[rows, k], noise, remoteness[:, k])
            if retune:
                model.tune(sample[:_N_TUNING], self.trend, self._residual_noise[k].dof)
            mean, variance, misfit = fitted = model.fit(sample)
            self._smooth[rows, k], self._variance[rows, k], self._misfit[rows, k] = fitted
            leverage = np.minimum(variance / (misfit + model.noise_factor * noise), 0.99)
            self._held_out[rows, k] = sample.y - (sample.y - mean) / (1 - leverage)
            self.has_signal[k] = self._shows_signal(rows, k)
        if data.has_hazards:
            self._fit_hazard(rows, rng, retune)
        self.is_fitted = True
        self._estimate()

    def __call__(self, U: Array) -> Population:
        """Return the best estimates at any points."""
        mean, variance = self._predict(U)
        se, risk = np.sqrt(variance * self.doubt), np.zeros(len(U))
        rows = self.data.find(U)
        rows[rows >= len(self.seen)] = -1
        known = (rows >= 0) & self._has_values[rows]
        if self._hazard is not None:
            E = self.coordinates(U)
            share = self._hazard.predict(E, self.trend(E))[0]
            risk = (share - self._base_risk) / (1 - self._base_risk)
            settled = known | ((rows >= 0) & (self.seen.risk[rows] > 0))
            risk[settled] = self.seen.risk[rows[settled]]
        mean[known], se[known] = self.seen.mean[rows[known]], self.seen.se[rows[known]]
        return Population(U, mean, se, risk)

    def forecast(self, rows: Array) -> tuple[Population, Array]:
        """Return the models' view of observed points, and how far it is off beyond their noise."""
        mean = self._smooth[rows]
        noise = np.sqrt((self._noise / self.moments.weight)[rows])
        error = np.abs(self.moments.mean[rows] - mean) - 3 * noise
        return replace(self.seen[rows], mean=mean), error

    def model_error(self, U: Array) -> Array:
        """Return the standard errors that new points would have in the place of these."""
        return np.sqrt(self._predict(U)[1] * self.doubt)

    def common_error(self, points: Population) -> Array:
        """Return the standard error of the shift that common streams give all points alike."""
        return np.sqrt(self.share * self.noise(points.U, points.mean, raw=True) / self.n_streams)

    def gradients(self, U: Array) -> Array:
        """Return the gradients of the models' means, by point, output and ordered variable."""
        E = self.coordinates(U)
        return np.stack(
            [self.coordinates.pull_back(E, gp.gradient(E)) for gp in self.models], axis=1
        )

    def influences(self, U: Array) -> list[tuple[Array, Array]]:
        """Return :meth:`GaussianProcess.influence` for each output."""
        E = self.coordinates(U)
        T = self.trend(E)
        return [model.influence(E, T) for model in self.models]

    def noise(self, U: Array, mean: Array, *, raw: bool = False) -> Array:
        """Return the variance of a replication: all of it, or what common streams leave."""
        models = self._raw_noise if raw else self._residual_noise
        noise = _variances(models, self.cube.embed(U), mean)
        return noise if raw else noise * [model.noise_factor for model in self.models]

    def _predict(self, U: Array) -> tuple[Array, Array]:
        E = self.coordinates(U)
        T = self.trend(E)
        mean, variance = np.transpose([model.predict(E, T) for model in self.models], (1, 2, 0))
        return mean, variance

    def _fit_noise(self, raw: Moments) -> None:
        """Model the noise, remove what common streams share, and model what is left.

        A point's value is here what the others predict for it. Its own mean would not do: a run of
        zeros from a yes-or-no output would pass for a place without noise.
        """
        data, E, value = self.data, self.cube.embed(self.data.U), self._held_out

        def fit(moments: Moments) -> list[NoiseModel]:
            columns = zip(value.T, moments.squares.T, strict=True)
            return [NoiseModel(E, v, squares, data.dof) for v, squares in columns]

        self.moments = raw
        self._raw_noise = self._residual_noise = fit(raw)
        self._noise = _variances(self._raw_noise, E, value)
        if self.is_fitted and (data.stream >= 0).any():
            values, weights = data.values.copy(), np.ones_like(data.values)
            for k in np.flatnonzero([model.level for model in self._raw_noise]):
                residual = values[:, k] - self._smooth[data.owner, k]
                error = (self._variance + self._misfit)[data.owner, k]
                shared = shared_noise(data.stream, residual, self._noise[data.owner, k], error)
                values[:, k] -= shared.effect
                weights[:, k] = shared.weight
                self.share[k], self.n_streams = shared.share, shared.n_streams
            self.moments = data.pool(values, weights)
            self._residual_noise = fit(self.moments)
            self._noise = _variances(self._residual_noise, E, value)

    def _check(self, rows: Array, variance: Array) -> None:
        """Update the doubt from points that the models predicted before seeing them."""
        residual = (self.moments.mean - self._smooth)[rows]
        total = _DOUBTS[..., None] * variance + (self._noise / self.moments.weight)[rows]
        # A Student likelihood with 8 degrees of freedom, and a prior that forgets old doubt.
        loss = (0.5 * np.log(total) + 4.5 * np.log1p(residual**2 / total / 8)).sum(axis=1)
        loss += 2 * (np.log(_DOUBTS) - 0.7 * np.log(self.doubt)) ** 2
        self.doubt = _DOUBTS[loss.argmin(axis=0), 0]

    def _estimate(self) -> None:
        data, own = self.data, self.moments
        noise = self._noise * [model.noise_factor for model in self.models] / own.weight
        deviation = np.sqrt(noise + self._misfit + 1e-30)
        self.surprise = (self._smooth - own.mean) / deviation * (noise > 0)
        noise = np.maximum(noise, own.squares / own.weight / (data.dof[:, None] + 1))
        mean, variance = blend(
            self._smooth, self._variance, self._misfit, own.mean, noise, data.n[:, None]
        )
        self._has_values = data.n > 0
        self.seen = Population(data.U, mean, np.sqrt(variance), self._known_risk())

    def _shows_signal(self, rows: Array, k: int) -> bool:
        """Tell whether the points' means follow the model, or scatter more than noise does."""
        noise, fitted = self._raw_noise[k], self._smooth[rows, k]

        def sums_of_squares(moments: Moments) -> tuple[float, float]:
            y, weight = moments.mean[rows, k], moments.weight[rows, k]
            return weight @ (y - np.average(y, weights=weight)) ** 2, weight @ (y - fitted) ** 2

        if not noise.level or len(rows) < 2:
            return bool(np.ptp(self._raw.mean[rows, k]))
        total = self._misfit[rows, k] + self._noise[rows, k] / self.moments.weight[rows, k]
        n_used = (self._variance[rows, k] / total).sum()  # the model's effective parameters
        scatter, left = sums_of_squares(self._raw)
        follows = (scatter - left) * max(len(rows) - n_used, 0) > (2 * n_used + 12) * left
        scatters = fdtrc(len(rows) - 1, noise.dof, scatter / noise.level / (len(rows) - 1)) < 1e-5
        # Common streams can bare a signal that is far below the noise.
        scatter, left = sums_of_squares(self.moments)
        return bool(follows or scatters or (scatter > 10 * left and len(rows) > 3 * n_used))

    def _known_risk(self) -> Array:
        data = self.data
        return 1.0 * (data.is_barred | data.is_ruinous | ((data.n == 0) & (data.failures >= 3)))

    def _fit_hazard(self, rows: Array, rng: np.random.Generator, retune: bool) -> None:
        """Model the share of calls without values. Failures that strike anywhere are no risk."""
        data = self.data
        failed = rng.permutation(np.flatnonzero((data.n == 0) | data.is_ruinous))[:_N_TUNING]
        rows = rng.permutation(np.union1d(rows[:_N_TUNING], failed))
        E, calls = self.coordinates(data.U[rows]), (data.n + data.failures)[rows]
        share = np.where((data.is_barred | data.is_ruinous)[rows], 1.0, data.failures[rows] / calls)
        sample = Sample(E, self.trend(E), share, np.full(len(rows), 0.01), np.zeros((len(rows), 2)))
        if retune or self._hazard is None:
            self._hazard = self._hazard or GaussianProcess(self.coordinates)
            self._hazard.tune(sample[:_N_TUNING], self.trend, dof=2)
        fitted = self._hazard.fit(sample)[0]
        self._base_risk = float(np.clip(np.quantile(fitted, 0.25), 0, 0.9))


def _variances(models: list[NoiseModel], E: Array, value: Array) -> Array:
    return np.column_stack([model(E, v) for model, v in zip(models, value.T, strict=True)])

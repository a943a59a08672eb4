"""The models of a whole run, used alone on scattered points."""

import numpy as np

from mosimopt.core.space import Space
from mosimopt.core.variable import Variable
from mosimopt.models.coordinates import Coordinates
from mosimopt.models.embedding import Embedding
from mosimopt.models.focus import Focus, Region
from mosimopt.models.observations import Observations
from mosimopt.models.signal import has_signal
from mosimopt.models.surrogate import first_fit, refit

SPACE = Space([Variable(name, "real", 0, 1) for name in "ab"], named=True)


def truth(U):
    """A smooth output, and one that is only noise."""
    return np.column_stack([np.sin(4 * U[:, 0]) + U[:, 1] ** 2, np.zeros(len(U))])


def focus(data):
    rows = np.flatnonzero(data.n > 0)
    mean = data.pool(data.values).mean[rows]
    everything = Region(np.full(2, -np.inf), np.full(2, np.inf), mean, np.ones(2))
    return Focus(rows, mean, np.zeros(len(rows)), everything, data.U[rows], np.ones(2), rows[:0])


def fitted(spoil=lambda U, values: values):
    """A surrogate after two batches of 60 points, each simulated twice."""
    rng, data = np.random.default_rng(0), Observations(n_var=2, n_outputs=2)

    def observe():
        U = np.repeat(rng.random((60, 2)), 2, axis=0)
        data.add(U, spoil(U, truth(U) + rng.normal(0, 0.2, (120, 2))))
        return U

    observe()
    first = first_fit(data, Coordinates.blank(Embedding(SPACE)), focus(data), rng)
    return refit(first.absorb(test_points=observe()), focus(data), rng, retune=True)


def test_it_beats_a_replication_and_knows_its_error_and_the_noise():
    surrogate, U = fitted(), np.random.default_rng(1).random((200, 2))
    data, estimates = surrogate.data, surrogate(U)
    error = data.origin + data.unit * estimates.mean - truth(U)
    assert np.sqrt(np.mean(error**2)) < 0.2 / 2
    assert np.mean((error / data.unit / estimates.se) ** 2) < 2**2
    noise = data.unit**2 * surrogate.raw_noise(estimates)
    assert abs(np.log(np.median(noise) / 0.2**2)) < 4 * np.sqrt(2 / 240)
    assert has_signal(surrogate.models).tolist() == [True, False]


def test_it_learns_where_calls_fail():
    surrogate = fitted(lambda U, values: np.where(U[:, :1] < 0.3, np.nan, values))
    inside, outside = surrogate(np.array([[0.1, 0.5], [0.7, 0.5]])).p_failure
    assert inside > 0.8 and outside < 0.2

"""Generators that a simulator uses on its own."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import qmc

from mosimopt import RandomSearch
from mosimopt.exceptions import SimulationWarning
from mosimopt.problems import SimulationProblem


def noise(simulate, **settings):
    search = RandomSearch(**{"max_evals": 20, "random_state": 0, **settings})
    return search.fit(SimulationProblem(simulate, [(0, 1)], 1)).result_.observations["f1"].tolist()


@pytest.mark.parametrize(
    ("make", "draw"),
    [
        (np.random.default_rng, lambda kept: kept.spawn(1)[0].random()),
        (np.random.default_rng, lambda kept: qmc.LatinHypercube(1, rng=kept).random(1)[0, 0]),
        (np.random.PCG64, lambda kept: np.random.Generator(kept).random()),
        (np.random.SeedSequence, lambda kept: np.random.default_rng(kept.spawn(1)[0]).random()),
    ],
)
def test_what_a_kept_generator_spawns_follows_from_each_calls_seed(make, draw):
    def keeping(kept):
        return lambda x, rng: draw(kept)

    kept = make(1)
    usual = noise(keeping(kept))
    assert draw(kept) == draw(make(1))  # it was put back as it was
    assert noise(keeping(kept)) == usual and len(set(usual)) == 20
    assert not set(usual) & set(noise(keeping(kept), random_state=1))


def test_a_kept_seed_sequence_that_only_fixes_an_instance_keeps_it():
    kept = np.random.SeedSequence(1)
    draws = noise(lambda x, rng: np.random.default_rng(kept).random())
    assert set(draws) == {np.random.default_rng(1).random()}


def two_fits_at_once(draw):
    together = threading.Barrier(2)

    def simulate(x, rng):
        together.wait(30)
        value = draw(rng)
        together.wait(30)
        return value

    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(lambda seed: noise(simulate, random_state=seed), [0, 1]))


@pytest.mark.parametrize("draw", [lambda rng: np.random.normal(), lambda rng: random.random()])
def test_fits_in_two_threads_that_share_a_global_generator_say_so(draw):
    with pytest.warns(SimulationWarning, match="share a random generator"):
        two_fits_at_once(draw)


@pytest.mark.filterwarnings("error")
def test_fits_in_two_threads_that_use_their_rng_are_repeatable_and_silent():
    np.random.normal()
    assert two_fits_at_once(lambda rng: rng.normal())[0] == noise(lambda x, rng: rng.normal())

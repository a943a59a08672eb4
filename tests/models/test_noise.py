"""Noise and common streams, against their theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosimopt.models.common_streams import assign_streams, stream_effects
from mosimopt.models.variance_function import VarianceFunction


def test_the_noise_model_follows_the_value_and_notices_heavy_tails():
    rng = np.random.default_rng(0)
    E, value, dof = rng.random((2000, 2)), rng.uniform(1, 5, 2000), np.full(2000, 3)
    model = VarianceFunction(E, value, value**2 * rng.chisquare(3, 2000), dof)
    # A knot rests on at least 300 degrees of freedom, so its log has a standard error of 0.08.
    assert np.sqrt(np.mean(np.log(model(E, value) / value**2) ** 2)) < 2 * 0.08
    heavy = VarianceFunction(E, value, 4 * rng.lognormal(size=(2000, 4)).var(axis=1), dof)
    assert model.overdispersion < 1.2 and heavy.overdispersion > 5
    assert not VarianceFunction(E, value, np.zeros(2000), dof)(E, value).any()


@given(st.lists(st.integers(1, 9), min_size=1, max_size=60))
def test_groups_of_points_never_overlap_in_their_streams(counts):
    counts = np.array(counts)
    first = assign_streams(counts, 6, np.random.default_rng(0))
    starts, sizes = np.unique(first, return_counts=True)
    ends = [(first + counts)[first == start].max() for start in starts]
    assert (starts[1:] == ends[:-1]).all() and sizes.max() <= 9


@pytest.mark.parametrize("share", [0.02, 0.6, 0.98])
def test_shared_noise_is_removed_as_far_as_theory_allows(share):
    rng = np.random.default_rng(0)
    stream, sd = np.repeat(np.arange(400), 12), rng.uniform(1, 3, 4800)
    z = np.sqrt(share) * rng.normal(size=400)[stream] + np.sqrt(1 - share) * rng.normal(size=4800)
    shared = stream_effects(stream, sd * z, sd**2, np.zeros(4800))
    left = 1 - share + 1 / (1 / share + 11 / (1 - share))
    assert (shared.correlation, shared.n_streams) == (share, 400)
    assert np.var(z - shared.effect / sd) == pytest.approx(left, rel=4 * np.sqrt(2 / 4800))
    assert abs(np.mean(shared.effect / sd)) < 1e-12

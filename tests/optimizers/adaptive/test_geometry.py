"""Fronts, cones and boxes, against brute force."""

from itertools import combinations

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosimopt.core.dominance import nondominated
from mosimopt.core.space import Space
from mosimopt.core.variable import Variable
from mosimopt.models.estimates import Estimates
from mosimopt.optimizers.adaptive.confirmation import kept_nondominated
from mosimopt.optimizers.adaptive.geometry import cover, credible, extent, gap, spread, widen
from mosimopt.optimizers.adaptive.outline import outline
from mosimopt.optimizers.adaptive.tuning import Comparison, Outline, Reporting

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 5))
def test_gap_is_the_gain_at_which_dominance_ends(seed, m):
    rng = np.random.default_rng(seed)
    F, front = rng.random((20, m)), rng.random((6, m))
    moved = F - gap(F, front)[:, None]

    def is_dominated(points):
        return (front < points[:, None]).all(axis=2).any(axis=1)

    assert is_dominated(moved + 1e-9).all() and not is_dominated(moved - 1e-9).any()


@given(seeds, st.integers(1, 5))
def test_a_widened_cone_only_adds_dominance(seed, m):
    F = np.random.default_rng(seed).normal(0, 4, (40, m))
    assert not (nondominated(widen(F, 0.05, 5)) & ~nondominated(F)).any()


def test_the_cone_drops_a_slight_lead_but_never_a_clear_one():
    F = np.array([[0, 1], [1, 0], [-0.001, 3], [1e6, -0.5]])
    assert nondominated(widen(F, 0.01, 5)).tolist() == [True, True, False, True]


@given(seeds, st.integers(2, 5))
def test_spread_takes_the_whole_front_before_the_rest(seed, m):
    F = np.random.default_rng(seed).integers(0, 50, (30, m)) + np.arange(30)[:, None] / 100
    order, top = spread(F, 100), nondominated(F)
    assert sorted(order) == list(range(30))
    assert top[order[: top.sum()]].all()


@pytest.mark.parametrize("m", [2, 3])
def test_cover_is_close_to_the_best_subset(m):
    F = np.random.default_rng(m).dirichlet(np.ones(m), 14) ** 2
    best = min(moocore.igd_plus(F[list(rows)], F) for rows in combinations(range(14), 4))
    chosen = cover(F, 4)
    assert len(set(chosen)) == 4
    assert moocore.igd_plus(F[chosen], F) <= 1.1 * best


@pytest.mark.parametrize(("se", "kept"), [(0.05, False), (0.001, True)])
def test_a_costly_lead_counts_only_if_it_is_clear(se, kept):
    t = np.linspace(0, 1, 30)
    F = np.vstack([np.column_stack([t, 1 - t]), [-0.08, 3]])
    errors = np.full_like(F, se)
    assert credible(F, errors, Comparison()).tolist() == [True] * 30 + [kept]
    assert extent(F, errors, np.zeros(2), Comparison()) == pytest.approx(
        [1.08, 3] if kept else [1, 1]
    )


@given(seeds, st.integers(1, 200))
def test_the_outline_tiles_the_space_and_retains_its_points(seed, n):
    rng = np.random.default_rng(seed)
    variables = [Variable("a", "real", -1, 3), Variable("b", "integer", 2, 9)]
    space = Space(variables, named=True)
    X = space.from_unit(rng.normal(0.6, 0.3, (n, 1)) + rng.normal(0, 0.05, (n, 2)))
    regions = outline(space, X, 4, Outline())
    assert regions.contains(space.decode(X)).all()
    assert regions.volumes.sum() == pytest.approx(1) and (regions.volumes > 0).all()
    points = space.sample(200, rng)[:, None]
    assert (((regions.lower <= points) & (points <= regions.upper)).all(2).sum(1) == 1).all()


def test_chance_corrections_tear_no_holes_in_a_front():
    t, se = np.linspace(0, 1, 50)[:, None], np.full((50, 2), 0.1)
    before = Estimates(t, np.hstack([t, 1 - t]), se, np.zeros(50))
    after = Estimates(t, before.mean + 0.3 + 0.08 * np.sin(30 * t), se, before.p_failure)
    evened = kept_nondominated(before, after, 2, Reporting())
    assert (np.diff(evened.mean, axis=0) * [1, -1] > 0).all()
    assert evened.mean.mean() == pytest.approx(after.mean.mean(), abs=0.02)
    assert evened.se**2 == pytest.approx(se**2 + (evened.mean - after.mean) ** 2)

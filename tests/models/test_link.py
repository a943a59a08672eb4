"""Links, supports and anchors, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mosimopt.models.anchors import anchor
from mosimopt.models.link import Link, Links
from mosimopt.models.observations import Observations
from mosimopt.models.support import UNBOUNDED, Support, find_support
from mosimopt.models.variance_function import VarianceFunction

LINKS = [
    Link(centre=1.0, width=0.5),
    Link(low=-1.0, softness=0.4),
    Link(high=2.0, softness=0.4),
    Link(low=0.0, high=1.0, softness=1.0),
    Link(low=0.0, softness=0.5, centre=0.0, width=3.0),
]


@given(st.sampled_from(LINKS), st.floats(-3, 4))
def test_a_link_inverts_itself_and_knows_its_slope(link, latent):
    latent = latent + np.array([-1e-5, 0, 1e-5])
    mean = link.mean(latent)
    assert link.low < mean[1] < link.high
    assert link.latent(mean)[1] == pytest.approx(latent[1], abs=1e-6)
    assert link.slope(mean)[1] == pytest.approx((mean[2] - mean[0]) / 2e-5, rel=1e-4)


def test_links_are_the_usual_ones_in_their_limits():
    p = np.linspace(0.01, 0.99, 30)
    share = Link(low=0.0, high=1.0, softness=1.0)
    np.testing.assert_allclose(share.latent(p) - 0.5, special.logit(p), rtol=0.03)
    np.testing.assert_allclose(share.room(p), p * (1 - p), rtol=0.03)
    np.testing.assert_allclose(Link(low=0.0, softness=1.0).mean(-p), np.log1p(np.exp(-p)))
    np.testing.assert_allclose(Link(width=1.0).latent(1e6 * p), np.log(2e6 * p))


def test_the_working_response_aims_at_the_mean_and_not_the_median():
    draws = np.random.default_rng(0).lognormal(5, 1, (100_000, 1))
    links, mean = Links([Link(width=1.0)]), np.full_like(draws, np.exp(5.5))
    working = links.working(draws, mean)
    assert working.mean() == pytest.approx(links.latent(mean)[0, 0], abs=4 * stats.sem(working)[0])


def support_of(draw):
    rng, data = np.random.default_rng(0), Observations(n_var=1, n_outputs=1)
    U = np.repeat(np.linspace(0, 1, 60), 3)[:, None]
    data.add(U, 1.0 * draw(U, rng))
    support = find_support(data, 0)
    return (data.origin + data.unit * [support.low, support.high]).round(6).tolist(), support


@pytest.mark.parametrize(
    ("draw", "ends"),
    [
        (lambda U, rng: rng.random(U.shape) < U, [0, 1]),
        (lambda U, rng: rng.poisson(30 * U**4), [0, np.inf]),
        (lambda U, rng: np.minimum(rng.normal(U + 0.3, 0.2), 1), [-np.inf, 1]),
        (lambda U, rng: rng.normal(U), [-np.inf, np.inf]),
        (lambda U, rng: U > 0.5, [-np.inf, np.inf]),  # two values, but not by chance
        (lambda U, rng: np.maximum(U - 0.5, 0) * rng.lognormal(size=U.shape), [-np.inf, np.inf]),
    ],
)
def test_the_support_has_the_ends_that_are_hit_by_chance(draw, ends):
    found, support = support_of(draw)
    assert found == ends and support.is_two_valued == (ends == [0, 1])


def test_a_refuted_anchor_stops_at_wilsons_bound():
    support = Support(0.0, 1.0, 1.0, is_two_valued=True)
    E, one, n = np.zeros((1, 1)), np.ones(1), np.array([50])
    variance = VarianceFunction(E, one, one, n, support)
    at = anchor(support.bounding(Link()), variance, E, 0.01 * one, 0.4 * one, 0.24 * one, n, 1000)
    level = 1 - 2 * stats.norm.sf(3.5)
    assert at[0] == pytest.approx(stats.binomtest(20, 50).proportion_ci(level, "wilson").low, 0.02)


def test_a_mean_that_its_own_scatter_explains_refutes_nothing():
    E, n = np.zeros((20, 1)), np.full(20, 3)
    variance = VarianceFunction(E, np.arange(20.0), np.full(20, 0.02), n - 1, UNBOUNDED)
    expected, observed, scatter = np.zeros(20), np.full(20, 3.0), np.tile([27.0, 0.01], 10)
    at = anchor(Link(), variance, E, expected, observed, scatter, n, 60)
    np.testing.assert_allclose(at[:2], [0, 3 - 3.5 * np.sqrt(0.01 / 3)], atol=0.01)

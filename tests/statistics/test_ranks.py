"""Intervals and tests that rest on ranks."""

import numpy as np
import pytest

from mosimopt.statistics.intervals import median_interval
from mosimopt.statistics.significance import holm, signed_rank_p


def test_rank_statistics_against_tables():
    assert median_interval(np.arange(1.0, 21), 0.95) == (6, 15)
    assert np.isnan(median_interval(np.arange(5.0), 0.95)).all()
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03]))
    np.testing.assert_allclose(adjusted, [0.06, np.nan, 0.03, 0.06])
    assert signed_rank_p(np.full(6, np.inf), np.arange(6.0)) == pytest.approx(2 / 64)
    assert signed_rank_p(np.full(6, np.inf), np.full(6, np.inf)) == 1

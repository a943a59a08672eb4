"""``Result.indices`` gives the rows of a ``DesignSet`` after any run."""

import numpy as np
import pytest

from mosimopt import RandomSearch, confirm, decide, read_result
from mosimopt.problems import DesignSet
from tests.catalogue import OPTIMIZERS, make, selects
from tests.exact import DESIGNS, counted, noisy

LISTED = [DESIGNS[i] for i in (40, 40, 5, 0, 22, 5, 0, 16, 35, 9)]
PROBLEM = DesignSet(counted(change=noisy, deterministic=False)[0], LISTED)


@pytest.mark.parametrize("cls", [cls for cls in OPTIMIZERS if cls._abilities.design_sets])
def test_indices_are_rows_of_the_list(cls, tmp_path):
    result = make(cls, max_evals=60).fit(PROBLEM, journal=tmp_path / "run.db").result_
    assert len(result.X)
    for each in (result, result.choose(best="gain"), *result.history):
        assert [LISTED[i] for i in each.indices] == each.X.tolist()
    rows = [i for i, x in enumerate(LISTED) if x in result.X.tolist()]
    expected = rows if selects(cls) else [i for i in rows if LISTED.index(LISTED[i]) == i]
    assert sorted(result.indices) == expected
    np.testing.assert_array_equal(result.to_frame().index, result.indices)
    np.testing.assert_array_equal(read_result(tmp_path / "run.db").indices, result.indices)


def test_confirm_and_decide_number_by_the_list_that_they_are_given():
    search = RandomSearch(max_evals=100, random_state=0).fit(PROBLEM)
    assert confirm(LISTED, PROBLEM, 2).indices.tolist() == list(range(10))
    other = DesignSet(PROBLEM.problem, DESIGNS)
    assert other.X[confirm(search, other, 2).indices].tolist() == search.result_.X.tolist()
    decision = decide(search, PROBLEM, best="cost", limits={"gain": 15}, random_state=0)
    assert decision.indices.tolist() == [4]
    assert PROBLEM.X[decision.designs.indices].tolist() == decision.designs.X.tolist()


def test_a_box_has_no_indices():
    assert RandomSearch(max_evals=20).fit(PROBLEM.problem).result_.indices is None

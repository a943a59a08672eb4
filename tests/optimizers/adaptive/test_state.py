"""How a batch updates what the search knows."""

import numpy as np

from mosimopt import AdaptiveParetoSearch
from mosimopt.problems import SimulationProblem


def test_a_constraint_that_is_constant_at_first_keeps_its_limit():
    def simulator(x, rng):
        height = x[1] + x[2]
        return [x[0] + height, 1 - x[0] + height, 100 * max(0.2 - height, 0) - 5]

    problem = SimulationProblem(simulator, [(0, 1)] * 3, 2, 1)
    result = (
        AdaptiveParetoSearch(max_evals=150, n_solutions=20, random_state=0).fit(problem).result_
    )
    assert len(result.X) >= 5
    assert 0.15 <= np.median(result.X[:, 1:].sum(axis=1)) < 0.25

"""Problems given by a table, and the definition of the Pareto set."""

import numpy as np
from pymoo.core.variable import Integer

from mosimopt.problems import DesignSet, SimulationProblem


def numbered(simulate, count, objectives=2, constraints=0, rows=None):
    """Designs 0 to count - 1, or the given ones, replicated by ``simulate(number, rng)``."""
    problem = SimulationProblem(
        lambda x, rng: simulate(x["i"], rng),
        {"i": Integer(bounds=(0, count - 1))},
        objectives,
        constraints,
    )
    return DesignSet(problem, range(count) if rows is None else rows)


def tabled(table, sigma, objectives=2, constraints=0, rows=None):
    table = np.array(table, dtype=float)
    return numbered(
        lambda i, rng: rng.normal(table[i], sigma), len(table), objectives, constraints, rows
    )


def pareto_sets(values, n_obj):
    """The definition, for one table of objectives and constraints or a stack of them."""
    F, feasible = values[..., :n_obj], (values[..., n_obj:] <= 0).all(axis=-1)
    a, b = F[..., :, None, :], F[..., None, :, :]
    beats = (a <= b).all(axis=-1) & (a < b).any(axis=-1) & feasible[..., :, None]
    return feasible & ~beats.any(axis=-2)

"""The test function of Fonseca and Fleming (1993)."""

import numpy as np

from mosimopt.core.parameters import integer
from mosimopt.core.types import Array
from mosimopt.problems.surfaces import FRONT_SIZE
from mosimopt.problems.truth import Formula


class FonsecaFleming(Formula):
    """Two objectives with a concave front, on ``[-4, 4]**n_var``.

    The Pareto set is ``x_1 = ... = x_n`` in ``[-1/sqrt(n), 1/sqrt(n)]``. Away from it both
    objectives are almost flat.

    Parameters
    ----------
    n_var : int, default=2
        The number of variables.
    """

    def __init__(self, n_var: int = 2) -> None:
        integer(1).check("n_var", n_var)
        super().__init__(n_var=n_var, n_obj=2, xl=-4.0, xu=4.0, vtype=float)

    def _objectives(self, X: Array) -> Array:
        shift = self.n_var**-0.5
        return -np.expm1(-np.column_stack([((X - s) ** 2).sum(axis=1) for s in (shift, -shift)]))

    def _calc_pareto_set(self, n_points: int = FRONT_SIZE) -> Array:
        return np.outer(np.linspace(1, -1, n_points), np.full(self.n_var, self.n_var**-0.5))

    def _calc_pareto_front(self, n_points: int = FRONT_SIZE) -> Array:
        return self._objectives(self._calc_pareto_set(n_points))

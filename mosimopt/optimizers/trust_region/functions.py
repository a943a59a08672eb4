"""The three functions of an iteration (Kim and Ryu 2011, Section 3.2)."""

import numpy as np

from mosimopt.core.types import Array

#: How far the reference point stays behind the centre, in changes over the design.
_MARGIN = 2.0
#: A change below this share of a value is rounding.
_ROUNDING = 1e-13


class Functions:
    """``f_1``, ``f_2`` and ``f_3`` around one centre, as changes from it, free of units.

    Every ``Y`` here holds (point, replication, objective), with the centre first. The first
    design of an iteration fixes the reference point, and the units in which each function
    changes by at most 1 over that design.
    """

    def __init__(self, Y: Array) -> None:
        F = Y.mean(axis=1)
        spread = np.abs(F - F[0]).max(axis=0)
        varies = spread > _ROUNDING * np.abs(Y[0]).max(axis=0)
        self._spread = np.where(varies, spread, np.inf)
        self._centre = F[0]
        # The paper's reference point is the centre's average. Where there is little noise, f_3
        # and its gradient vanish there, so it moves back until one replication is well ahead.
        self._lag = max(0.0, _MARGIN + self._scaled(Y[0]).max(axis=1).min())
        self._product_unit = np.abs(self._product_changes(Y)).max() or np.inf
        self.varies = np.append(varies, self._product_unit < np.inf)

    def __call__(self, Y: Array) -> Array:
        """Return one row a point and one column a function."""
        F = self._scaled(Y).mean(axis=1)
        return np.column_stack([F - F[0], self._product_changes(Y) / self._product_unit])

    def _scaled(self, Y: Array) -> Array:
        return (Y - self._centre) / self._spread

    def _product_changes(self, Y: Array) -> Array:
        lead = np.maximum(self._lag - self._scaled(Y), 0.0)
        product = -(lead.prod(axis=2) ** 2).mean(axis=1)  # Equation 4
        return product - product[0]

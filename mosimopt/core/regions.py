"""Boxes of the design space, as a result shows them."""

from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.space import Space
from mosimopt.core.types import Array


class Regions:
    """Boxes that do not overlap, each retained or pruned.

    A real side includes its lower bound, and its upper bound only at the edge of the domain.
    Integer sides include both bounds. The bounds of a choice are option numbers.

    Attributes
    ----------
    names : list
        The variables' names, one for each column of the bounds.
    lower, upper : ndarray of shape (n_boxes, n_var)
        The bounds of each box.
    status : ndarray of shape (n_boxes,)
        ``"retained"`` or ``"pruned"``.
    pruned_at : ndarray of shape (n_boxes,)
        The iteration in which a box was pruned, or 0 for a retained one.
    volumes : ndarray of shape (n_boxes,)
        Each box's share of the domain. Discrete sides count their elements.
    volume_share : float
        The share of the domain that is retained.
    """

    def __init__(self, space: Space, lower: Array, upper: Array, pruned_at: Array) -> None:
        self._space = space
        self.names = [v.name for v in space.variables]
        self.lower = np.array(space.expand(lower))
        self.upper = np.array(space.expand(upper))
        self.pruned_at = np.array(pruned_at)
        self.status = np.where(self.pruned_at > 0, "pruned", "retained")
        self.volumes = np.prod((upper - lower + space.is_discrete) / space.width, axis=1)
        self.volume_share = float(self.volumes[self.pruned_at == 0].sum())

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        retained = int((self.pruned_at == 0).sum())
        return (
            f"Regions({retained} retained, {len(self) - retained} pruned, "
            f"volume_share={self.volume_share:.3g})"
        )

    def contains(self, X: Any) -> Array:
        """Tell for each point whether it lies in a retained box.

        Parameters
        ----------
        X : array, dict, list of dicts or DataFrame
            Points in the form of ``Result.X``. Those outside the domain are in no box.
        """
        codes = self._space.codes(X)
        variables = self._space.variables
        top = np.array([v.high for v in variables])
        whole = np.array([v.kind != "real" for v in variables])
        inside = np.zeros(len(codes), dtype=bool)
        valid = np.flatnonzero(self._space.allowed(codes).all(axis=1))
        for box in np.flatnonzero(self.pruned_at == 0):
            lower, upper = self.lower[box], self.upper[box]
            upper = np.where(whole | (upper == top), np.nextafter(upper, np.inf), upper)
            rows = valid
            for i in range(len(variables)):
                rows = rows[(codes[rows, i] >= lower[i]) & (codes[rows, i] < upper[i])]
            inside[rows] = True
        return inside

    def to_frame(self) -> pd.DataFrame:
        """Return one row a box: its bounds, status, iteration pruned and share of the volume."""
        columns: dict[str, Array] = {}
        for i, name in enumerate(self.names):
            columns[f"{name}_lower"] = self.lower[:, i]
            columns[f"{name}_upper"] = self.upper[:, i]
        return pd.DataFrame(
            {**columns, "status": self.status, "pruned_at": self.pruned_at, "volume": self.volumes}
        )

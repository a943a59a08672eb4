"""Points with estimated outputs."""

from dataclasses import dataclass

import numpy as np

from mosimopt.core.types import Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """Points of the cube, their outputs with standard errors, and their failure probability."""

    U: Array
    mean: Array
    se: Array
    p_failure: Array

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: Array | slice) -> "Estimates":
        return Estimates(self.U[rows], self.mean[rows], self.se[rows], self.p_failure[rows])

    def __or__(self, other: "Estimates") -> "Estimates":
        """Return the points of both, each once."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        both = Estimates(*(np.concatenate(pair) for pair in pairs))
        rows = dict(zip(point_keys(both.U), range(len(both)), strict=True))
        return both[np.fromiter(rows.values(), dtype=int)]


def point_keys(U: Array) -> list[bytes]:
    """Return a dictionary key for each point."""
    return np.ascontiguousarray(U).view(f"V{U.itemsize * U.shape[1]}").ravel().tolist()


def is_among(U: Array, others: Array) -> Array:
    """Mark the points that are also among some others."""
    keys = set(point_keys(others))
    return np.array([key in keys for key in point_keys(U)], dtype=bool)

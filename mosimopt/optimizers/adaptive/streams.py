"""Which calls share their random numbers."""

import zlib

import numpy as np
from numpy.random import Generator

from mosimopt.core.types import Array
from mosimopt.models.observations import Index


class Streams:
    """Numbers the common random streams of one run."""

    def __init__(self) -> None:
        self._next = 0

    def assign(self, U: Array, group: float, rng: Generator) -> Array:
        """Return a new stream for each call, shared by about ``group`` different designs."""
        design = Index().add(U)
        order, n_designs = np.argsort(design, kind="stable"), design.max() + 1
        turn = np.empty(len(U), dtype=int)  # a design must not meet a stream twice
        turn[order] = np.arange(len(U)) - np.searchsorted(design[order], design[order])
        n_groups = max(round(n_designs / group), 1)
        return self.number(turn * n_groups + rng.permutation(n_designs)[design] % n_groups)

    def number(self, labels: Array) -> Array:
        """Return a new stream for each distinct label."""
        distinct, numbers = np.unique(labels, return_inverse=True)
        self._next += len(distinct)
        return self._next - len(distinct) + numbers

    def leave(self, earlier: Array, rng: Generator) -> Generator:
        """Leave an earlier run's streams, and return a generator that leaves its points.

        The same seed would bring both round again.
        """
        most = np.iinfo(np.int64).max // 2
        rng = np.random.default_rng([int(rng.integers(most)), zlib.crc32(earlier.tobytes())])
        self._next = int(rng.integers(most))
        return rng

"""The Matern 5/2 kernel (Rasmussen and Williams 2006, Equation 4.17)."""

import numpy as np

from mosimopt.core.types import Array

#: Rows are worked through in blocks of this many, which stay in the processor's cache.
_BLOCK = 64
#: The kernel's derivative by ``r**2`` is this times ``(1 + r) exp(-r)``.
_SLOPE = -1 / 6


def matern(A: Array, B: Array, slopes: Array | None = None) -> Array:
    """Return ``(1 + r + r**2 / 3) exp(-r)`` for the distance ``r`` of each row of A to each of B.

    The usual factor of ``sqrt(5)`` on ``r`` is left to the length scales. ``slopes``, if given, is
    filled with the derivatives by ``r**2``.
    """
    left = np.column_stack([A, (A * A).sum(axis=1), np.ones(len(A))])
    right = np.column_stack([-2 * B, np.ones(len(B)), (B * B).sum(axis=1)])
    K = left @ right.T  # the squared distances, which the loop overwrites
    for start in range(0, len(K), _BLOCK):
        block = K[start : start + _BLOCK]
        r = np.sqrt(np.abs(block, out=block))
        decay = np.exp(-r)
        first_terms = np.multiply(np.add(r, 1, out=r), decay, out=r)
        block *= decay
        block *= 1 / 3
        block += first_terms
        if slopes is not None:
            np.multiply(first_terms, _SLOPE, out=slopes[start : start + _BLOCK])
    return K

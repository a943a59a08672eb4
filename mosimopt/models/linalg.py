"""Triangular matrices."""

import numpy as np
from scipy.linalg import blas, lapack

from mosimopt.core.types import Array

#: Shares of the diagonal that are added in turn, until rounding lets the factorisation through.
_JITTERS = (0.0, 1e-13, 1e-10, 1e-7, 1e-4, 1e-1)


def inverse_cholesky(A: Array) -> Array:
    """Return the inverse of the lower Cholesky factor of a positive semi-definite matrix."""
    for jitter in _JITTERS:
        L, failed = lapack.dpotrf(A + np.diag(jitter * np.diag(A)) if jitter else A, lower=1)
        if not failed:
            break
    return lapack.dtrtri(L, lower=1, overwrite_c=1)[0]


def times_transpose(A: Array, lower: Array) -> Array:
    """Return ``A @ lower.T`` for a lower triangular matrix."""
    return blas.dtrmm(1.0, lower, A.T, lower=1).T


def times(A: Array, lower: Array) -> Array:
    """Return ``A @ lower`` for a lower triangular matrix."""
    return blas.dtrmm(1.0, lower, A.T, lower=1, trans_a=1).T


def squared_norms(A: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("ij,ij->i", A, A)

"""Cholesky factors in NumPy."""

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray


def factorize(matrix: FloatArray) -> FloatArray:
    """The Cholesky factor of a matrix that is positive definite but for rounding."""
    jitter = 0.0
    while True:
        try:
            factor = np.linalg.cholesky(matrix + np.diag(jitter * np.diag(matrix)))
            return factor.astype(float, copy=False)
        except np.linalg.LinAlgError:
            if jitter > 1:
                raise
            jitter = max(100 * jitter, 1e-14)


def solve_with(factor: FloatArray, vector: FloatArray, transposed: bool) -> FloatArray:
    """Solve by a Cholesky factor or its transpose, without SciPy's checks and copies."""
    return linalg.blas.dtrsv(factor.T, vector, trans=not transposed) if vector.size else vector


def inverse_from(factor: FloatArray) -> FloatArray:
    """The inverse of a matrix, from its Cholesky factor."""
    if factor.size == 0:
        return factor
    upper = linalg.lapack.dpotri(factor.T)[0]
    return upper + upper.T - np.diag(np.diag(upper))

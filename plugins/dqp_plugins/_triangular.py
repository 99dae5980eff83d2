"""Cholesky factors in place, on the leading ``size`` rows of preallocated arrays.

The samplers factor small matrices thousands of times a second. At those sizes these loops cost
less than a call to LAPACK through numba, which also copies, allocates and raises.
"""

import math

from dqp_framework import FloatArray
from dqp_framework.engine.loops import add_scaled, dot, inner


@inner
def cholesky(matrix: FloatArray, size: int, columns: int) -> float:
    """Overwrite the first columns of a lower triangle with those of its Cholesky factor.

    Returns the sum of the logs of their pivots, or NaN if the matrix is not positive definite.
    """
    log_determinant, product = 0.0, 1.0
    for j in range(columns):
        pivot_row = matrix[j]
        pivot = math.sqrt(pivot_row[j] - dot(pivot_row, pivot_row, j))
        pivot_row[j] = pivot
        product *= pivot
        if not 1e-100 < product < 1e100:  # a logarithm costs as much as a short column
            log_determinant, product = log_determinant + math.log(product), 1.0
        over = 1.0 / pivot
        i = j + 1
        while i + 3 < size:  # four rows at a time share the loads of the pivot's row
            first = second = third = fourth = 0.0
            for k in range(j):
                first += matrix[i, k] * pivot_row[k]
                second += matrix[i + 1, k] * pivot_row[k]
                third += matrix[i + 2, k] * pivot_row[k]
                fourth += matrix[i + 3, k] * pivot_row[k]
            matrix[i, j] = (matrix[i, j] - first) * over
            matrix[i + 1, j] = (matrix[i + 1, j] - second) * over
            matrix[i + 2, j] = (matrix[i + 2, j] - third) * over
            matrix[i + 3, j] = (matrix[i + 3, j] - fourth) * over
            i += 4
        for row in range(i, size):
            matrix[row, j] = (matrix[row, j] - dot(matrix[row], pivot_row, j)) * over
    return log_determinant + math.log(product)


@inner
def solve_lower(factor: FloatArray, vector: FloatArray, size: int) -> None:
    """``vector ← L⁻¹ vector``."""
    for i in range(size):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) / factor[i, i]


@inner
def solve_upper(factor: FloatArray, vector: FloatArray, size: int) -> None:
    """``vector ← L⁻ᵀ vector``."""
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i)


@inner
def times_upper(factor: FloatArray, vector: FloatArray, size: int) -> None:
    """``vector ← Lᵀ vector``."""
    for i in range(size):
        add_scaled(vector, vector[i], factor[i], i)
        vector[i] *= factor[i, i]

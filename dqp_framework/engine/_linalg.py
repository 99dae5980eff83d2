"""Dense linear algebra in place, on the leading ``size`` rows of preallocated arrays.

The samplers factor small matrices thousands of times a second. At those sizes these loops cost
less than a call to LAPACK through numba, which also copies, allocates and raises.
"""

import math

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._jit import inner


@inner
def dot(left: FloatArray, right: FloatArray, size: int) -> float:
    """Inner product of the first ``size`` entries."""
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@inner
def add_scaled(into: FloatArray, factor: float, source: FloatArray, size: int) -> None:
    """``into += factor · source`` on the first ``size`` entries."""
    for i in range(size):
        into[i] += factor * source[i]


@inner
def assign(into: FloatArray, source: FloatArray, size: int) -> None:
    """Copy the first ``size`` entries."""
    for i in range(size):
        into[i] = source[i]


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


@inner
def clear(matrix: FloatArray) -> None:
    """Set every entry to zero."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inner
def add_combination(into: FloatArray, weights: FloatArray, rows: FloatArray, count: int) -> None:
    """Add a weighted sum of ``count`` rows, laid end to end in ``rows``, four at a time."""
    n = into.size
    for m in range(0, count - 3, 4):
        a, b, c, d = rows[m * n :], rows[(m + 1) * n :], rows[(m + 2) * n :], rows[(m + 3) * n :]
        p, q, r, s = weights[m], weights[m + 1], weights[m + 2], weights[m + 3]
        for i in range(n):
            into[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for m in range(count - count % 4, count):
        add_scaled(into, weights[m], rows[m * n :], n)


@inner
def project(vector: FloatArray, rows: FloatArray, out: FloatArray, count: int) -> None:
    """The inner products of a vector with ``count`` rows laid end to end, four at a time."""
    n = vector.size
    for m in range(0, count - 3, 4):
        a, b, c, d = rows[m * n :], rows[(m + 1) * n :], rows[(m + 2) * n :], rows[(m + 3) * n :]
        p = q = r = s = 0.0
        for i in range(n):
            p, q, r, s = (
                p + vector[i] * a[i],
                q + vector[i] * b[i],
                r + vector[i] * c[i],
                s + vector[i] * d[i],
            )
        out[m], out[m + 1], out[m + 2], out[m + 3] = p, q, r, s
    for m in range(count - count % 4, count):
        out[m] = dot(vector, rows[m * n :], n)

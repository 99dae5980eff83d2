"""Sums and products of vectors, in place, since compiled code may not allocate."""

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiler.jit import inline, inner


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
def clear(matrix: FloatArray) -> None:
    """Set every entry to zero."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inline
def add_four(
    into: FloatArray, factor: float, weights: tuple[float, ...], rows: tuple[FloatArray, ...]
) -> None:
    """Add ``factor`` times a weighted sum of four rows, in one pass over ``into``."""
    (p, q, r, s), (a, b, c, d) = weights, rows
    for i in range(into.size):
        into[i] += factor * (p * a[i] + q * b[i] + r * c[i] + s * d[i])


@inner
def add_combination(into: FloatArray, weights: FloatArray, rows: FloatArray, count: int) -> None:
    """Add a weighted sum of ``count`` rows, laid end to end in ``rows``, four at a time."""
    n = into.size
    for m in range(0, count - 3, 4):
        a, b, c, d = rows[m * n :], rows[(m + 1) * n :], rows[(m + 2) * n :], rows[(m + 3) * n :]
        own = weights[m], weights[m + 1], weights[m + 2], weights[m + 3]
        add_four(into, 1.0, own, (a, b, c, d))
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
            p, q = p + vector[i] * a[i], q + vector[i] * b[i]
            r, s = r + vector[i] * c[i], s + vector[i] * d[i]
        out[m], out[m + 1], out[m + 2], out[m + 3] = p, q, r, s
    for m in range(count - count % 4, count):
        out[m] = dot(vector, rows[m * n :], n)

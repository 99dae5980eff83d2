"""Kriging each row from its own few neighbours, in compiled loops.

A *block* is a row's neighbours, farthest first, and then the row itself. ``members`` lists them by
block, with -1 where a row has too few neighbours. The covariances of a block of ``m`` members are
*packed*: entry ``[k, j]`` pairs member ``j`` with member ``(j + k + 1) mod m``, for ``k < m // 2``.
That holds every pair in rows of one length, which vector instructions need. For even ``m`` the
last row holds each of its pairs twice.
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import add_scaled, compiled, inner
from dqp_plugins._triangular import cholesky, solve_lower, solve_upper

# The innovations are scored as Student's t, so that a few wild ones do not decide the kernel.
_DEGREES = 8.0
# The roughness weighs the k-th nearest neighbour by its correlation over k + _NEAR.
_NEAR = 2.0


def partners(size: int) -> np.ndarray:
    """For each packed entry of a block of this size, the second member of its pair."""
    return (np.arange(size) + np.arange(1, size // 2 + 1)[:, None]) % size


class Room(NamedTuple):
    """The arrays in which one block is solved."""

    factor: FloatArray
    white: FloatArray
    own: FloatArray
    mixed: FloatArray

    @classmethod
    def of(cls, size: int) -> "Room":
        """For blocks of this size."""
        return cls(np.empty((size, size)), np.empty(size), np.empty(2 * size), np.empty(2 * size))


@inner
def _factor_block(
    packed: FloatArray, members: np.ndarray, variances: FloatArray, factor: FloatArray
) -> None:
    """The Cholesky factor of a block's covariance. Absent members come first, and stand alone."""
    size = members.size
    for k in range(size // 2):
        pairs, wrap = packed[k], size - k - 1
        for j in range(wrap):
            factor[j + k + 1, j] = pairs[j]
        for j in range(wrap, size):
            factor[j, j - wrap] = pairs[j]
    for j in range(size):
        factor[j, j] = variances[j]
        for i in range(j + 1, size if members[j] < 0 else 0):
            factor[i, j] = 0.0
    cholesky(factor, size, size)


@inner
def _whiten(room: Room, members: np.ndarray, residuals: FloatArray, count: int) -> None:
    """The innovations of a block's first members, each given those before it."""
    for j in range(count):
        room.white[j] = residuals[members[j]] if members[j] >= 0 else 0.0
    solve_lower(room.factor, room.white, count)


@compiled
def krige(
    packed: FloatArray,
    members: np.ndarray,
    variances: FloatArray,
    residuals: FloatArray,
    room: Room,
    weights: FloatArray,
    summaries: FloatArray,
) -> None:
    """By block: the kriging weights, and as summaries the kriging sd and the neighbours' roughness.

    The roughness is their mean squared innovation, which is about 1 where the kernel is right, and
    goes to 1 far from the data.
    """
    last = members.shape[1] - 1
    for block in range(members.shape[0]):
        _factor_block(packed[block], members[block], variances[block], room.factor)
        for j in range(last):
            weights[block, j] = room.factor[last, j]
        solve_upper(room.factor, weights[block], last)
        _whiten(room, members[block], residuals, last)
        squares = total = 0.1 / _NEAR
        for j in range(last):
            rank = last - 1 - j
            covariance = packed[block, rank, j] if 2 * rank < last else packed[block, j, last]
            unit = math.sqrt(variances[block, j] * variances[block, last])
            share = (members[block, j] >= 0) * abs(covariance) / unit / (rank + _NEAR)
            squares, total = squares + share * room.white[j] ** 2, total + share
        summaries[block, 0], summaries[block, 1] = room.factor[last, last], squares / total


@compiled
def score(
    packed: FloatArray,
    members: np.ndarray,
    variances: FloatArray,
    draws: FloatArray,
    shares: FloatArray,
    room: Room,
    slopes: FloatArray,
    by_variance: FloatArray,
) -> float:
    """The weighted sum of the rows' log densities given their neighbours, averaged over draws.

    Its derivatives in ``packed`` go to ``slopes``, and those in ``variances`` to ``by_variance``.
    With ``e`` the row's innovation, ``u`` the last row of the inverse Cholesky factor
    and ``a = K⁻¹r`` on the neighbours, ``de = -(u a' + e u u' / 2) · dK``. So any number of
    parameters cost little more than one (Guinness, 2021, "Gaussian process learning via Fisher
    scoring of Vecchia's approximation").
    """
    size, own, mixed = members.shape[1], room.own, room.mixed
    last, total = size - 1, 0.0
    for block in range(members.shape[0]):
        _factor_block(packed[block], members[block], variances[block], room.factor)
        for j in range(size):
            own[j], mixed[j] = j == last, 0.0
        share = shares[block] / len(draws)
        for residuals in draws:
            _whiten(room, members[block], residuals, size)
            e = room.white[last]
            total -= share * 0.5 * (_DEGREES + 1) * math.log1p(e * e / _DEGREES)
            slope = share * (_DEGREES + 1) * e / (_DEGREES + e * e)
            add_scaled(mixed, slope, room.white, last)
            mixed[last] += 0.5 * (slope * e - share)
        total -= shares[block] * math.log(room.factor[last, last])
        solve_upper(room.factor, own, size)
        solve_upper(room.factor, mixed, size)
        for j in range(size):
            by_variance[block, j] = own[j] * mixed[j]
            own[size + j], mixed[size + j] = own[j], mixed[j]
        for k in range(size // 2):
            half = 0.5 if 2 * (k + 1) == size else 1.0
            into, other, partner = slopes[block, k], own[k + 1 :], mixed[k + 1 :]
            for j in range(size):
                into[j] = half * (own[j] * partner[j] + other[j] * mixed[j])
    return total


@compiled
def packed_distances(
    points: FloatArray, members: np.ndarray, twice: FloatArray, out: FloatArray
) -> None:
    """The packed distances within each block. ``twice`` is room for two copies of one column."""
    size = members.shape[1]
    for block in range(members.shape[0]):
        out[block] = 0.0
        for column in range(points.shape[1]):
            for j in range(size):
                twice[j] = twice[size + j] = points[members[block, j], column]
            for k in range(size // 2):
                into, other = out[block, k], twice[k + 1 :]
                for j in range(size):
                    into[j] += (twice[j] - other[j]) ** 2
        for k in range(size // 2):
            for j in range(size):
                out[block, k, j] = math.sqrt(out[block, k, j])

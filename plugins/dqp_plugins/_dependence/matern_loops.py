"""The automatic kernel's packed covariances and their gradient, in compiled loops.

The kernel is a sum of parts. A part is its variance times a Matérn correlation in each of its
*factors*: one over place and the other predictors, and another over time if there is a date.
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import add_scaled, compiled, dot, exp_all, inner


class Factors(NamedTuple):
    """The kernel at some parameters."""

    points: FloatArray
    """By row: every factor's coordinates, side by side."""
    steps: FloatArray
    """By coordinate: the squared distance between two categories, or 0 if it is a number."""
    edges: np.ndarray
    """The first coordinate of each factor, and then their number."""
    orders: np.ndarray
    """By part: 0, 1 or 2 for a smoothness of 1/2, 3/2 or 5/2."""
    variances: FloatArray


class Scratch(NamedTuple):
    """Room for a batch of blocks."""

    twice: FloatArray
    """By coordinate, two copies of a block's values end to end."""
    sums: FloatArray
    decay: FloatArray
    values: FloatArray
    """By block and part: the packed covariances."""
    rates: FloatArray
    """By block and factor: twice the derivative of their logarithms in the squared distance."""


@inner
def _gather(factors: Factors, members: np.ndarray, twice: FloatArray) -> None:
    for j in range(members.size):
        point = factors.points[members[j]]
        for column in range(point.size):
            twice[column, j] = twice[column, members.size + j] = point[column]


@inner
def _squared_distances(factors: Factors, factor: int, twice: FloatArray, out: FloatArray) -> None:
    size = twice.shape[1] // 2
    for i in range(out.size):
        out[i] = 0.0
    for column in range(factors.edges[factor], factors.edges[factor + 1]):
        own, step = twice[column], factors.steps[column]
        for k in range(size // 2):
            into, other = out[k * size :], own[k + 1 :]
            if step > 0.0:
                for j in range(size):
                    into[j] += step * (own[j] != other[j])
            else:
                for j in range(size):
                    into[j] += (own[j] - other[j]) ** 2


@inner
def _multiply_by_matern(order: int, rates: FloatArray, decay: FloatArray, into: FloatArray) -> None:
    """Multiply by the correlation at the squared distances in ``rates``, which get its rate."""
    for i in range(rates.size):
        rates[i] = math.sqrt(rates[i])
        decay[i] = -min(rates[i], 100.0)
    exp_all(decay)
    linear, square = 1.0 * (order > 0), (order > 1) / 3.0
    top, rise, bottom = (1.0 / 3.0, 1.0 / 3.0, 0.0) if order > 1 else (1.0, 0.0, 1.0 - linear)
    for i in range(rates.size):
        r = rates[i]
        polynomial = 1.0 + r * (linear + r * square)
        into[i] *= polynomial * decay[i]
        rates[i] = -(top + rise * r) / (polynomial + bottom * (r - 1.0) + 1e-12)


@compiled
def fill_blocks(factors: Factors, members: np.ndarray, room: Scratch, out: FloatArray) -> None:
    """The packed covariances, flat. Those of each block stay in ``room`` if it has the space."""
    per_part = (factors.edges.size - 1) // factors.orders.size
    for block in range(members.shape[0]):
        kept = block % room.values.shape[0]
        _gather(factors, members[block], room.twice)
        out[block] = 0.0
        for part in range(factors.orders.size):
            values = room.values[kept, part]
            values[:] = factors.variances[part]
            for factor in range(part * per_part, (part + 1) * per_part):
                rates = room.rates[kept, factor]
                _squared_distances(factors, factor, room.twice, rates)
                _multiply_by_matern(factors.orders[part], rates, room.decay, values)
            add_scaled(out[block], 1.0, values, values.size)


@compiled
def pull_back(
    factors: Factors, members: np.ndarray, slopes: FloatArray, room: Scratch, into: Factors
) -> None:
    """Add the gradients in the points, the log steps and the log variances to ``into``."""
    size, per_part = members.shape[1], (factors.edges.size - 1) // factors.orders.size
    sums, scaled = room.sums, room.decay
    for block in range(members.shape[0]):
        _gather(factors, members[block], room.twice)
        for factor in range(factors.edges.size - 1):
            part = factor // per_part
            values, rates = room.values[block, part], room.rates[block, factor]
            if factor % per_part == 0:
                into.variances[part] += dot(slopes[block], values, values.size)
            for i in range(scaled.size):
                scaled[i] = slopes[block, i] * values[i] * rates[i]
            for column in range(factors.edges[factor], factors.edges[factor + 1]):
                own, apart = room.twice[column], 0.0
                sums[:] = 0.0
                for k in range(size // 2):
                    pairs, other, theirs = scaled[k * size :], own[k + 1 :], sums[1, k + 1 :]
                    if factors.steps[column] > 0.0:
                        for j in range(size):
                            apart += pairs[j] * (own[j] != other[j])
                        continue
                    for j in range(size):
                        change = pairs[j] * (own[j] - other[j])
                        sums[0, j] += change
                        theirs[j] += change
                into.steps[column] += 0.5 * factors.steps[column] * apart
                for j in range(size):
                    change = sums[0, j] - sums[1, j] - sums[1, size + j]
                    into.points[members[block, j], column] += change

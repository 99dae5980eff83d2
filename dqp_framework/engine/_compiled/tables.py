"""Increasing functions of the real line, stored as cubic Hermite tables.

Nodes are evenly spaced in ``x / (3 + |x|)`` for ``|x| <= limit``, so they are densest near zero.
A table has one row a node: the value, and the slope per node spacing. Beyond the limit it goes on
as a straight line.
"""

import math

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiler.jit import inline

_BEND = 3.0


def table_nodes(limit: float, intervals: int) -> FloatArray:
    """The points at which a table holds its function."""
    warped = np.linspace(-1.0, 1.0, intervals + 1) * limit / (_BEND + limit)
    return _BEND * warped / (1.0 - np.abs(warped))


def pack_table(values: FloatArray, slopes: FloatArray, limit: float) -> FloatArray:
    """Tables from values and derivatives at the nodes, which run along the last axis.

    Slopes are limited as in Fritsch and Carlson (1980), "Monotone piecewise cubic interpolation".
    """
    intervals = values.shape[-1] - 1
    spacing = 2.0 * limit / (_BEND + limit) / intervals
    slopes = slopes * spacing * (_BEND + np.abs(table_nodes(limit, intervals))) ** 2 / _BEND
    # A cubic is increasing if neither end slope exceeds three times its secant.
    rise = np.diff(values)
    slopes[..., :-1] = np.minimum(slopes[..., :-1], 3.0 * rise)
    slopes[..., 1:] = np.minimum(slopes[..., 1:], 3.0 * rise)
    return np.ascontiguousarray(np.stack([values, np.maximum(slopes, 1e-300)], axis=-1))


@inline
def position(x: float, limit: float, intervals: int) -> tuple[float, float]:
    """How many node spacings ``x`` lies from the first node, and the derivative of that."""
    inside = max(min(x, limit), -limit)
    reciprocal = 1.0 / (_BEND + abs(inside))
    density = 0.5 * intervals * (_BEND + limit) / limit
    return (
        inside * reciprocal * density + 0.5 * intervals,
        density * _BEND * reciprocal * reciprocal,
    )


@inline
def point_at(place: float, limit: float, intervals: int) -> float:
    """The ``x`` at a position."""
    warped = (2.0 * place / intervals - 1.0) * limit / (_BEND + limit)
    return _BEND * warped / (1.0 - abs(warped))


@inline
def cell_at(place: float, intervals: int) -> tuple[int, float]:
    """The interval that holds a position, and how far into it that lies."""
    cell = max(min(int(place), intervals - 1), 0)
    return cell, place - cell


@inline
def overshoot(x: float, limit: float) -> float:
    """How far ``x`` lies beyond the table, with its sign."""
    return x - max(min(x, limit), -limit)


@inline
def turn_at(x: float, speed: float) -> float:
    """The second derivative of the position, from its first, at an ``x`` within the limit."""
    return math.copysign(2.0 * speed / (_BEND + abs(x)), -x)


@inline
def cubic(tables: FloatArray, which: int, cell: int, t: float) -> tuple[float, float, float]:
    """Value and two derivatives, with respect to ``t``, inside one interval of a table."""
    # An unsigned index spares numba its test for counting from the end.
    table, left, right = np.uint64(which), np.uint64(cell), np.uint64(cell + 1)
    start, first, last = tables[table, left, 0], tables[table, left, 1], tables[table, right, 1]
    rise = tables[table, right, 0] - start
    square = 3.0 * rise - 2.0 * first - last
    cube = first + last - 2.0 * rise
    return (
        start + t * (first + t * (square + t * cube)),
        first + t * (2.0 * square + 3.0 * t * cube),
        2.0 * square + 6.0 * t * cube,
    )


@inline
def look_up(tables: FloatArray, which: int, limit: float, x: float) -> tuple[float, float]:
    """Value and derivative of a table at ``x``."""
    place, speed = position(x, limit, tables.shape[1] - 1)
    cell, t = cell_at(place, tables.shape[1] - 1)
    value, slope, _ = cubic(tables, which, cell, t)
    return value + slope * speed * overshoot(x, limit), slope * speed


@inline
def invert(tables: FloatArray, which: int, limit: float, value: float) -> tuple[float, float]:
    """The ``x`` at which a table takes ``value``, and the table's derivative there."""
    intervals = tables.shape[1] - 1
    cell, stride = 0, intervals // 2  # the number of intervals is a power of two
    while stride > 0:
        cell += stride if tables[np.uint64(which), np.uint64(cell + stride), 0] <= value else 0
        stride //= 2
    start = tables[which, cell, 0]
    t = min(max((value - start) / (tables[which, cell + 1, 0] - start + 1e-300), 0.0), 1.0)
    reached, slope = start, 1.0
    for _ in range(30):
        reached, slope, _bend = cubic(tables, which, cell, t)
        moved = min(max(t + (value - reached) / slope, 0.0), 1.0) - t
        t += moved
        reached += moved * slope
        if abs(moved) < 1e-6:  # Newton's next step would be about the square of this one
            break
    density = 0.5 * intervals * (_BEND + limit) / limit
    warped = (cell + t - 0.5 * intervals) / density
    room = 1.0 - abs(warped)
    slope *= density * room * room / _BEND
    return _BEND * warped / room + (value - reached) / slope, slope

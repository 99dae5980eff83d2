"""Where each response lies in the base law: the first stage of the likelihood.

The work is cut into short passes over all rows, so that the processor can overlap many rows.
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._compiled.elementary import exp_all, log_all
from dqp_framework.engine._compiled.law import LAW_LIMIT, Law
from dqp_framework.engine._compiled.tables import cell_at, cubic, overshoot, position, turn_at
from dqp_framework.engine._compiler.jit import inline, inner

# Fields of a row's end. The base density there is FACTOR·exp(EXPONENT). BY_LOGIT and BY_DENSITY
# each begin four fields: the gradient in the trend, the log scale and the two shape weights.
LOGIT, BELOW, ABOVE, FACTOR, EXPONENT, BY_LOGIT, BY_DENSITY, FIELDS = 0, 1, 2, 3, 4, 5, 9, 13
# Fields of the passes' own room.
_RATE, _X, _ROOT, _SLOPE, _BEND, _GROWN, _SMALL, PASS_FIELDS = range(8)


class Rows(NamedTuple):
    """Responses on the link's scale, sorted by site. Equal ends mark an exact row."""

    lower: FloatArray
    upper: FloatArray
    weights: FloatArray
    starts: IntArray
    """The first row of each site, and then the number of rows."""


@inline
def is_unused(rows: Rows, side: int, i: int) -> bool:
    """Whether this is the upper end of an exact row, which nothing reads."""
    return side == 1 and rows.lower[np.uint64(i)] == rows.upper[np.uint64(i)]


@inner
def _standardise(y: FloatArray, trend: FloatArray, law: Law, room: FloatArray) -> None:
    """``x``, ``sqrt(1 + x²)`` and ``|asinh x|``."""
    rate, x, root, grown = room[_RATE], room[_X], room[_ROOT], room[_GROWN]
    for i in range(y.size):
        x[i] = max(min((y[i] - trend[i]) * rate[i] - law.centre / law.width, 1e150), -1e150)
    for i in range(y.size):
        root[i] = math.sqrt(1.0 + x[i] * x[i])
        grown[i] = abs(x[i]) + root[i]
    log_all(grown)


@inner
def _read_table(
    rows: Rows, side: int, table: FloatArray, room: FloatArray, end: FloatArray, gradient: bool
) -> None:
    """``exp(h)``, the slope and bend of ``h``, and how the shapes move ``h`` and its slope."""
    intervals, x, grown = table.shape[1] - 1, room[_X], room[_GROWN]
    places, slope = room[_SMALL], room[_SLOPE]
    for i in range(x.size):
        grown[i] = math.copysign(grown[i], x[i])
    for i in range(x.size):
        places[i], slope[i] = position(grown[i], LAW_LIMIT, intervals)
    for i in range(x.size):
        if is_unused(rows, side, i):
            continue
        cell, t = cell_at(places[i], intervals)
        v, speed, beyond = grown[i], slope[i], overshoot(grown[i], LAW_LIMIT)
        h, first, second = cubic(table, 0, cell, t)
        slope[i], grown[i] = first * speed, h + first * speed * beyond
        if gradient:
            turn = turn_at(v, speed)
            room[_BEND, i] = (second * speed * speed + first * turn) * (beyond == 0.0)
            for axis in range(2):
                value, rise, _ = cubic(table, 1 + axis, cell, t)
                end[BY_LOGIT + 2 + axis, i] = value + rise * speed * beyond
                end[BY_DENSITY + 2 + axis, i] = rise * speed
    for i in range(x.size):
        slope[i], grown[i] = max(slope[i], 1e-100), max(min(grown[i], 300.0), -300.0)
    exp_all(grown)


@inner
def _probabilities(log_scale: FloatArray, law: Law, room: FloatArray, end: FloatArray) -> None:
    """The logit ``sinh h``, both tails and the density. ``cosh h`` replaces ``exp(h)``."""
    logit, grown, small, factor = end[LOGIT], room[_GROWN], room[_SMALL], end[FACTOR]
    below, above, exponent = end[BELOW], end[ABOVE], end[EXPONENT]
    slope, root = room[_SLOPE], room[_ROOT]
    for i in range(logit.size):
        logit[i] = 0.5 * (grown[i] - 1.0 / grown[i])
        grown[i] = 0.5 * (grown[i] + 1.0 / grown[i])
    for i in range(logit.size):
        small[i] = -abs(logit[i])
        exponent[i] = small[i] - max(min(log_scale[i], 300.0), -300.0)
    exp_all(small)
    for i in range(logit.size):
        factor[i] = 1.0 / (1.0 + small[i])
        small[i] *= factor[i]
    for i in range(logit.size):
        large, little, upper_half = factor[i], small[i], logit[i] > 0.0
        below[i] = large if upper_half else little
        above[i] = little if upper_half else large
    for i in range(logit.size):
        factor[i] *= factor[i] * grown[i] * slope[i] / (root[i] * law.width)


@inner
def _gradients(law: Law, room: FloatArray, end: FloatArray) -> None:
    for i in range(room.shape[1]):
        cosh, slope, root = room[_GROWN, i], room[_SLOPE, i], room[_ROOT, i]
        over_slope, over_root = 1.0 / slope, 1.0 / root
        by_h = (end[ABOVE, i] - end[BELOW, i]) * cosh + end[LOGIT, i] / cosh
        by_x = (by_h * slope + room[_BEND, i] * over_slope - room[_X, i] * over_root) * over_root
        rate, shifted = room[_RATE, i], room[_X, i] + law.centre / law.width
        end[BY_LOGIT, i] = -cosh * slope * over_root * rate
        end[BY_LOGIT + 1, i] = -cosh * slope * over_root * shifted
        end[BY_DENSITY, i], end[BY_DENSITY + 1, i] = -by_x * rate, -by_x * shifted - 1.0
        for axis in range(2, 4):
            value = end[BY_LOGIT + axis, i]
            end[BY_DENSITY + axis, i] = by_h * value + end[BY_DENSITY + axis, i] * over_slope
            end[BY_LOGIT + axis, i] = cosh * value


@inner
def place_ends(
    rows: Rows,
    law: Law,
    table: FloatArray,
    eta: FloatArray,
    room: FloatArray,
    ends: FloatArray,
    gradient: bool,
) -> None:
    """Fill ``ends``, by end, field and row. It has an upper end only if some row is an interval."""
    rate = room[_RATE]
    for i in range(rate.size):
        rate[i] = -max(min(eta[1, i], 300.0), -300.0) - math.log(law.width)
    exp_all(rate)
    for side in range(ends.shape[0]):
        y, end = rows.upper if side else rows.lower, ends[side]
        _standardise(y, eta[0], law, room)
        _read_table(rows, side, table, room, end, gradient)
        _probabilities(eta[1], law, room, end)
        if gradient:
            _gradients(law, room, end)
        for i in range(y.size * (ends.shape[0] - 1)):
            if np.isinf(y[i]):
                for field in range(FIELDS):
                    end[field, i] = 0.0
                end[LOGIT, i], end[ABOVE - side, i] = y[i], 1.0

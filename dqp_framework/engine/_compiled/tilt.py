"""A tilt's distribution function and its inverse, for many draws and rows."""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import exp_all
from dqp_framework.engine._compiler.jit import compiled, inline, inner

BLOCK = 32
"""So many rows' tables stay in the processor's first cache."""


class Grid(NamedTuple):
    """The nodes of a density that is linear between them."""

    below: FloatArray
    above: FloatArray
    """One less each node's level, which keeps its precision in the upper tail."""
    widths: FloatArray
    functions: FloatArray
    """Varying function by node."""


@inner
def _tabulate(
    grid: Grid, shared: FloatArray, eta: FloatArray, draw: int, start: int, room: FloatArray
) -> None:
    """By node and row of a block: the density in ``room[0]``, and its integral in ``room[1]``."""
    size, own = min(BLOCK, eta.shape[2] - start), room[2]
    heights, sums, nodes = room[0], room[1], grid.below.size
    for k in range(nodes):
        for i in range(BLOCK):
            heights[k * BLOCK + i] = shared[draw, k]
    for j in range(grid.functions.shape[0]):
        for i in range(size):
            own[i] = eta[j, draw, start + i]
        for k in range(nodes):
            value, into = grid.functions[j, k], heights[k * BLOCK : (k + 1) * BLOCK]
            for i in range(into.size):
                into[i] += value * own[i]
    exp_all(heights)
    for i in range(BLOCK):
        sums[i] = 0.0
    for k in range(nodes - 1):
        here, half = slice(k * BLOCK, (k + 2) * BLOCK), 0.5 * grid.widths[k]
        density, integral = heights[here], sums[here]
        for i in range(BLOCK):
            integral[BLOCK + i] = integral[i] + half * (density[i] + density[BLOCK + i])


@inline
def _cell(values: FloatArray, first: int, stride: int, cells: int, wanted: float) -> int:
    """The last cell whose lower end is at most ``wanted``, among values that lie a stride apart."""
    found = 0
    while cells > 1:
        half = cells >> 1
        found += half * (values[np.uint64(first + (found + half) * stride)] <= wanted)
        cells -= half
    return found


@compiled
def tilt_tails(
    grid: Grid, shared: FloatArray, eta: FloatArray, room: FloatArray, values: FloatArray
) -> None:
    """Replace the first stage's two tails by the tilt's, and put its density after them.

    ``values`` is by those three, draw, point and row. They are not yet divided by their total.
    """
    heights, sums, tops, cells = room[0], room[1], room[3], grid.widths.size
    for draw in range(values.shape[1]):
        for start in range(0, values.shape[3], BLOCK):
            if start == 0 or grid.functions.shape[0]:
                _tabulate(grid, shared, eta, draw, start, room)
                for i in range(BLOCK):
                    tops[cells * BLOCK + i] = 0.0
                for k in range(cells - 1, -1, -1):
                    here, half = slice(k * BLOCK, (k + 2) * BLOCK), 0.5 * grid.widths[k]
                    density, top = heights[here], tops[here]
                    for i in range(BLOCK):
                        top[i] = top[BLOCK + i] + half * (density[i] + density[BLOCK + i])
            for point in range(values.shape[2]):
                for i in range(min(BLOCK, values.shape[3] - start)):
                    at = (draw, point, start + i)
                    below, above = values[0][at], values[1][at]
                    k = _cell(grid.below, 0, 1, cells, below)
                    past = below - grid.below[k] if below < 0.5 else grid.above[k] - above
                    left = above - grid.above[k + 1] if below >= 0.5 else grid.widths[k] - past
                    low, high = heights[k * BLOCK + i], heights[(k + 1) * BLOCK + i]
                    height = (low * max(left, 0.0) + high * max(past, 0.0)) / grid.widths[k]
                    values[0][at] = sums[k * BLOCK + i] + 0.5 * past * (low + height)
                    values[1][at] = tops[(k + 1) * BLOCK + i] + 0.5 * left * (high + height)
                    values[2][at] = height


@compiled
def tilt_levels(
    grid: Grid,
    shared: FloatArray,
    eta: FloatArray,
    room: FloatArray,
    piles: FloatArray,
    levels: FloatArray,
    on_pile: FloatArray,
) -> None:
    """Replace levels, by draw, level and row, by the first stage's that have the same quantiles.

    ``piles`` has each pile's level under the first stage, and then its mass, by draw, pile and row.
    ``on_pile`` gets the number of the pile that a quantile lies on, counted from 1.
    """
    heights, sums, cells, count = room[0], room[1], grid.widths.size, piles.shape[2]
    totals, before = room[3], room[3, BLOCK:]
    for draw in range(levels.shape[0]):
        for start in range(0, levels.shape[2], BLOCK):
            if start == 0 or grid.functions.shape[0]:
                _tabulate(grid, shared, eta, draw, start, room)
            size = min(BLOCK, levels.shape[2] - start)
            for i in range(size):
                totals[i] = sums[cells * BLOCK + i]
                for m in range(count):
                    level = piles[0, draw, m, start + i]
                    k = _cell(grid.below, 0, 1, cells, level)
                    low, high = heights[k * BLOCK + i], heights[(k + 1) * BLOCK + i]
                    past = level - grid.below[k]
                    mass = past * (low + 0.5 * past * (high - low) / grid.widths[k])
                    before[m * BLOCK + i] = sums[k * BLOCK + i] + mass
                    totals[i] += piles[1, draw, m, start + i]
            for j in range(levels.shape[1]):
                for i in range(size):
                    wanted = levels[draw, j, start + i] * totals[i]
                    for m in range(count):
                        mass, cut = piles[1, draw, m, start + i], before[m * BLOCK + i]
                        if cut < wanted <= cut + mass:
                            on_pile[draw, j, start + i] = m + 1
                        wanted = max(wanted - mass, min(wanted, cut))
                    k = _cell(sums, i, BLOCK, cells, wanted)
                    low, high = heights[k * BLOCK + i], heights[(k + 1) * BLOCK + i]
                    rest = (wanted - sums[k * BLOCK + i]) / low
                    square = 1.0 + 2.0 * rest * (high / low - 1.0) / grid.widths[k]
                    past = min(2.0 * rest / (1.0 + math.sqrt(max(square, 0.0))), grid.widths[k])
                    levels[draw, j, start + i] = min(max(grid.below[k] + past, 1e-300), 1 - 1e-16)

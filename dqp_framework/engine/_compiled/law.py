"""The response map's base law in compiled form.

The table holds ``h(v) = asinh(logit G(r))`` against ``v = asinh((r - centre) / width)``. On those
axes light and heavy tails are both nearly straight, and any increasing interpolant is a proper
distribution, so the cdf, density and quantile function agree to rounding error.
"""

import math
from typing import NamedTuple

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.linalg import add_four, add_scaled
from dqp_framework.engine._compiled.tables import invert, look_up
from dqp_framework.engine._compiler.jit import inline, inner

LAW_LIMIT = 30.0
SHAPE_LIMIT = 4.0


class Law(NamedTuple):
    """Tables of the base law, indexed by first shape, second shape, and then flat.

    A shape axis spans ``±SHAPE_LIMIT`` standard normal deviates, plus one node at each end.
    """

    tables: FloatArray
    centre: float
    width: float


@inline
def _stencil(
    weight: float, nodes: int, derivative: bool
) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four nodes on a shape axis, and their Catmull-Rom coefficients or slopes.

    See Catmull and Rom (1974), "A class of local interpolating splines".
    """
    if nodes == 1:
        return 0, (0.0 if derivative else 1.0, 0.0, 0.0, 0.0)
    density = (nodes - 3) / (2.0 * SHAPE_LIMIT)
    inside = abs(weight) < SHAPE_LIMIT
    position = ((weight if inside else math.copysign(SHAPE_LIMIT, weight)) + SHAPE_LIMIT) * density
    cell = min(int(position), nodes - 4)
    t, u, speed = position - cell, 1.0 - position + cell, density if inside else 0.0
    if derivative:
        return cell, (
            speed * (t * (2.0 - 1.5 * t) - 0.5),
            speed * t * (4.5 * t - 5.0),
            -speed * u * (4.5 * u - 5.0),
            -speed * (u * (2.0 - 1.5 * u) - 0.5),
        )
    return cell, (
        -0.5 * t * u * u,
        1.0 + t * t * (1.5 * t - 2.5),
        1.0 + u * u * (1.5 * u - 2.5),
        -0.5 * u * t * t,
    )


@inner
def blend_shapes(law: Law, first: float, second: float, out: FloatArray, gradient: bool) -> None:
    """Write the table at two shape weights to ``out[0]``, and its derivatives to ``out[1:]``."""
    rows, columns, size = law.tables.shape
    for part in range(3 if gradient else 1):
        into = out[part]
        for i in range(size):
            into[i] = 0.0
        row, shares = _stencil(first, rows, part == 1)
        column, across = _stencil(second, columns, part == 2)
        for tap in range(min(rows, 4)):
            share, tables = shares[tap], law.tables[row + tap, column:]
            if columns == 1:
                add_scaled(into, share * across[0], tables[0], size)
            else:
                add_four(into, share, across, (tables[0], tables[1], tables[2], tables[3]))


@inline
def asinh(x: float) -> tuple[float, float]:
    """``asinh(x)`` and ``sqrt(1 + x²)``, several times faster than the C library's."""
    size = min(abs(x), 1e150)
    root = math.sqrt(1.0 + size * size)
    return math.copysign(math.log(size + root), x), root


@inline
def sinh(x: float) -> tuple[float, float]:
    """``sinh(x)`` and ``cosh(x)``, held finite."""
    grown = math.exp(max(min(x, 300.0), -300.0))
    return 0.5 * (grown - 1.0 / grown), 0.5 * (grown + 1.0 / grown)


@inline
def logistic(t: float) -> tuple[float, float]:
    """``1 / (1 + exp(-t))`` and its complement, each to full relative precision."""
    small = math.exp(-abs(t))
    large = 1.0 / (1.0 + small)
    return (large, small * large) if t > 0.0 else (small * large, large)


@inline
def law_quantile(law: Law, table: FloatArray, below: float, above: float) -> float:
    """The point with probability ``below`` under it and ``above`` over it."""
    h, _ = asinh(math.log(max(below, 1e-300) / max(above, 1e-300)))
    v, _ = invert(table, 0, LAW_LIMIT, h)
    return law.centre + law.width * sinh(v)[0]


@inline
def law_cdf(law: Law, table: FloatArray, r: float) -> tuple[float, float]:
    """The cdf and the density at ``r``."""
    v, root = asinh((r - law.centre) / law.width)
    h, slope = look_up(table, 0, LAW_LIMIT, v)
    t, cosh = sinh(h)
    below, above = logistic(t)
    return below, below * above * cosh * slope / (root * law.width)

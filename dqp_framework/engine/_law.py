"""The response map's base law in compiled form.

The table holds ``h(v) = asinh(logit G(r))`` against ``v = asinh((r - centre) / width)``. On those
axes light and heavy tails are both nearly straight, and any increasing interpolant is a proper
distribution, so the cdf, density and quantile function agree to rounding error.
"""

import math
from typing import NamedTuple

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._jit import inline, inner
from dqp_framework.engine._linalg import add_scaled
from dqp_framework.engine._tables import invert, look_up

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
def _stencil(weight: float, nodes: int, tap: int) -> tuple[int, float, float]:
    """Node, Catmull-Rom coefficient and its derivative for one of four taps along a shape axis."""
    if nodes == 1:
        return 0, 1.0, 0.0
    density = (nodes - 3) / (2.0 * SHAPE_LIMIT)
    inside = abs(weight) < SHAPE_LIMIT
    position = ((weight if inside else math.copysign(SHAPE_LIMIT, weight)) + SHAPE_LIMIT) * density
    cell = min(int(position), nodes - 4)
    t, speed = (position - cell, density) if tap < 2 else (1.0 - position + cell, -density)
    if tap == 0 or tap == 3:
        value, slope = -0.5 * t * (1.0 - t) ** 2, -0.5 + t * (2.0 - 1.5 * t)
    else:
        value, slope = 1.0 + t * t * (1.5 * t - 2.5), t * (4.5 * t - 5.0)
    return cell + tap, value, slope * speed if inside else 0.0


@inline
def _add_four_taps(
    into: FloatArray, share: float, tables: FloatArray, weight: float, derivative: bool
) -> None:
    """Add a share of the table at one shape weight, or of its derivative, in a single pass."""
    k, nodes = 1 if derivative else 0, tables.shape[0]
    cell = _stencil(weight, nodes, 0)[0]
    p, q = _stencil(weight, nodes, 0)[1:][k], _stencil(weight, nodes, 1)[1:][k]
    r, s = _stencil(weight, nodes, 2)[1:][k], _stencil(weight, nodes, 3)[1:][k]
    a, b, c, d = tables[cell], tables[cell + 1], tables[cell + 2], tables[cell + 3]
    for i in range(into.size):
        into[i] += share * (p * a[i] + q * b[i] + r * c[i] + s * d[i])


@inner
def blend_shapes(law: Law, first: float, second: float, out: FloatArray, gradient: bool) -> None:
    """Write the table at two shape weights to ``out[0]``, and its derivatives to ``out[1:]``."""
    rows, columns, size = law.tables.shape
    for part in range(3 if gradient else 1):
        into = out[part]
        for i in range(size):
            into[i] = 0.0
        for tap in range(min(rows, 4)):
            row, a, slope_a = _stencil(first, rows, tap)
            share, tables = slope_a if part == 1 else a, law.tables[row]
            if columns == 1:
                add_scaled(into, 0.0 if part == 2 else share, tables[0], size)
            else:
                _add_four_taps(into, share, tables, second, part == 2)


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

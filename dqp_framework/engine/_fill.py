"""The rational-quadratic spline that carries a pyramid's quantiles to their levels.

Inside a bin, at relative position ``ξ`` with ``η = 1 - ξ``, the spline has covered the share
``(ξ² + aξη) / D`` of the bin's probability, where ``D = 1 + (a + b - 2)ξη`` and ``a`` and ``b`` are
its end slopes over the bin's secant. The linear fill has ``a = b = 1``.
"""

import math

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._jit import inline
from dqp_framework.engine._pyramid import Pyramid


@inline
def _end_slope(pyramid: Pyramid, bins: FloatArray, k: int, side: int) -> float:
    power = pyramid.blend[k, side]
    if power == 0.0:
        return 1.0
    other, levels = k - 1 + 2 * side, pyramid.levels
    ratio = (levels[other + 1] - levels[other]) * bins[0, k]
    ratio /= (levels[k + 1] - levels[k]) * bins[0, other]
    return math.sqrt(ratio) if power == 0.5 else math.exp(power * math.log(ratio))


@inline
def find_bin(bins: FloatArray, below: float) -> int:
    """The bin that holds the point with probability ``below`` under the base law."""
    k, count = 0, bins.shape[1]
    while count > 1:
        half = count // 2
        k += half if bins[1, k + half] < below else 0
        count -= half
    return k


@inline
def place(
    pyramid: Pyramid, bins: FloatArray, below: float, above: float
) -> tuple[int, float, float, float, float]:
    """The bin, ``ξ``, ``η``, ``a`` and ``b`` of a point."""
    k = find_bin(bins, below)
    xi = min((below - bins[1, k]) / bins[0, k], 1.0)
    eta = 1.0 - xi
    if k == bins.shape[1] - 1:
        eta = min(above / bins[0, k], 1.0)
        xi = 1.0 - eta
    return k, xi, eta, _end_slope(pyramid, bins, k, 0), _end_slope(pyramid, bins, k, 1)


@inline
def push(
    pyramid: Pyramid, bins: FloatArray, k: int, xi: float, by_xi: float, by_a: float, by_b: float
) -> float:
    """Add gradients in ``ξ``, ``log a`` and ``log b`` to the bins'; return that in the point."""
    left, right = pyramid.blend[k, 0] * by_a, pyramid.blend[k, 1] * by_b
    bins[2, k] += left + right - xi * by_xi
    bins[2, max(k - 1, 0)] -= left
    bins[2, min(k + 1, bins.shape[1] - 1)] -= right
    by_point = by_xi / bins[0, k]
    bins[3, k] -= by_point
    return by_point


@inline
def fill_quantile(pyramid: Pyramid, bins: FloatArray, k: int, level: float) -> tuple[float, float]:
    """The base law's probabilities below and above the quantile at a level inside bin ``k``."""
    levels = pyramid.levels
    share = (level - levels[k]) / (levels[k + 1] - levels[k])
    rest = (levels[k + 1] - level) / (levels[k + 1] - levels[k])
    xi, eta = share, rest
    if share > 0.0 and rest > 0.0:
        # The odds ξ/η solve rest·o² + (a·rest - b·share)·o - share = 0.
        linear = _end_slope(pyramid, bins, k, 0) * rest - _end_slope(pyramid, bins, k, 1) * share
        root = math.sqrt(linear * linear + 4.0 * share * rest)
        odds = 2.0 * share / (linear + root) if linear > 0.0 else (root - linear) / (2.0 * rest)
        xi, eta = odds / (1.0 + odds), 1.0 / (1.0 + odds)
    above = eta * bins[0, k]
    for later in range(k + 1, bins.shape[1]):
        above += bins[0, later]
    return bins[1, k] + xi * bins[0, k], above

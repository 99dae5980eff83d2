"""The Matérn correlation of any smoothness."""

import functools
import math

import attrs
import numpy as np
from scipy import interpolate, special

from dqp_framework import BoundedPrior, FloatArray, Prior, StationaryKernel
from dqp_framework.arguments import positive_or_prior

# Bessel functions are slow, so the correlation is a spline in the logarithm of the distance.
_LOGS = np.linspace(-16.0, 5.0, 8401)
# Beyond this smoothness the function is a Gaussian to 1%, and the Bessel function overflows.
_SMOOTHEST = 100.0


@attrs.frozen
class Matern(StationaryKernel):
    r"""Correlation :math:`2^{1-\nu} s^\nu K_\nu(s) / \Gamma(\nu)`, with :math:`s = \sqrt{2\nu} d`.

    The ``smoothness`` :math:`\nu` is a number or a :class:`Prior`, and by default it is learned. At
    0.5, 1.5 and 2.5 this is :class:`Exponential`, :class:`Matern32` and :class:`Matern52`.
    """

    smoothness: float | Prior = attrs.field(
        default=BoundedPrior(0.1, 8.0, 1.3), validator=positive_or_prior
    )

    def correlation(self, distance: FloatArray) -> FloatArray:
        smoothness = min(self.smoothness, _SMOOTHEST)  # type: ignore[type-var]
        with np.errstate(divide="ignore"):
            place = (np.log(distance) - _LOGS[0]) / (_LOGS[1] - _LOGS[0])
        cell = np.clip(place, 0, _LOGS.size - 2).astype(np.intp)
        into, (first, *rest) = np.clip(place - cell, 0.0, 1.0), _pieces(smoothness)
        out = first.take(cell)
        for coefficients in rest:
            out *= into
            out += coefficients.take(cell)
        return np.where(distance > 0, out, 1.0)


@functools.lru_cache(maxsize=16)
def _pieces(smoothness: float) -> FloatArray:
    """By power, highest first, and by cell."""
    s = math.sqrt(2 * smoothness) * np.exp(_LOGS)
    constant = (1 - smoothness) * math.log(2) - math.lgamma(smoothness)
    with np.errstate(over="ignore"):
        values = np.exp(constant + smoothness * np.log(s) - s + np.log(special.kve(smoothness, s)))
    near = 1 - s**2 / (4 * max(smoothness - 1, 1.0))
    values = np.where(np.isfinite(values), values, near)
    return interpolate.CubicSpline(np.arange(_LOGS.size), values).c  # type: ignore[no-any-return]

"""The limit laws of maxima, and of excesses over a threshold.

See Coles (2001), "An Introduction to Statistical Modeling of Extreme Values".
"""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from dqp_framework import BoundedPrior, FloatArray, Prior, ResponseMap
from dqp_framework.arguments import finite_number


@attrs.frozen
class _Extreme(ResponseMap):
    shape: float | Prior = attrs.field(default=BoundedPrior(-0.5, 0.7))

    @shape.validator
    def _a_number(self, field: Any, shape: Any) -> None:
        if not isinstance(shape, Prior):
            finite_number(self, field, shape)

    @property
    def _shape(self) -> FloatArray:
        """So near zero, the formulas give the limit there."""
        shape = np.asarray(self.shape, dtype=float)
        return np.where(np.abs(shape) < 1e-100, 1e-100, shape)

    def _reduced(self, y: FloatArray) -> FloatArray:
        """``log(1 + ξy) / ξ``, which is infinite outside the support."""
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(self._shape * y, -1.0)) / self._shape

    def _restored(self, reduced: FloatArray) -> FloatArray:
        return np.expm1(self._shape * reduced) / self._shape

    def cdf(self, y: FloatArray) -> FloatArray:
        return np.exp(self.log_tails(y)[0])


@attrs.frozen
class GEV(_Extreme):
    r"""For maxima: the law whose cdf is :math:`\exp(-(1 + \xi y)^{-1/\xi})`.

    A positive ``shape`` :math:`\xi` is a heavy tail, and a negative one an upper bound. That is
    the opposite of SciPy's sign. The trend is the law's location, and the scale its scale.
    """

    registered_name: ClassVar[str] = "gev"

    def quantile(self, level: FloatArray) -> FloatArray:
        return self._restored(-np.log(-np.log(level)))

    def log_density(self, y: FloatArray) -> FloatArray:
        reduced = self._reduced(y)
        with np.errstate(all="ignore"):
            inside = -(1 + self._shape) * reduced - np.exp(-reduced)
        return np.where(np.isfinite(reduced), inside, -np.inf)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            below = -np.exp(-self._reduced(y))
            return below, np.log(-np.expm1(below))


@attrs.frozen
class GeneralizedPareto(_Extreme):
    r"""For excesses over 0: the law whose upper tail is :math:`(1 + \xi y)^{-1/\xi}`.

    A positive ``shape`` :math:`\xi` is a heavy tail, and a negative one an upper bound. The trend
    is the logarithm of the law's scale.
    """

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, math.inf)

    def quantile(self, level: FloatArray) -> FloatArray:
        return self._restored(-special.log1p(-level))

    def log_density(self, y: FloatArray) -> FloatArray:
        reduced = self._reduced(y)
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(reduced) & (y >= 0), -(1 + self._shape) * reduced, -np.inf)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        above = -self._reduced(np.maximum(y, 0.0))
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(above)), above

"""Response maps with closed forms."""

import math
import numbers

import attrs
import numpy as np
from scipy import special

from dqp_framework import BoundedPrior, FloatArray, LogNormalPrior, ModelError, Prior, ResponseMap
from dqp_framework.arguments import positive_or_prior

_UNDERFLOW = 1e-280


@attrs.frozen
class Normal(ResponseMap):
    """The standard normal distribution: the paper's map."""

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.ndtr(y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return special.ndtri(level)

    def log_density(self, y: FloatArray) -> FloatArray:
        return -0.5 * (np.square(y) + math.log(2 * math.pi))

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return special.log_ndtr(y), special.log_ndtr(-y)


@attrs.frozen
class StudentT(ResponseMap):
    """Student's t distribution. ``df`` is a number, or a prior; by default it is learned."""

    df: float | Prior = attrs.field(
        default=BoundedPrior(1.0, 200.0, 12.0, 1.5), validator=positive_or_prior
    )

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.stdtr(self.df, y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return special.stdtrit(self.df, level)

    def log_density(self, y: FloatArray) -> FloatArray:
        df = np.asarray(self.df)
        return -(df + 1) / 2 * np.log1p(y**2 / df) - np.log(df) / 2 - special.betaln(df / 2, 0.5)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        df, size = np.asarray(self.df), np.maximum(np.abs(y), 1e-300)
        tail = special.stdtr(df, -size)
        # Where the tail underflows, it is the density times Mills' ratio.
        far = self.log_density(y) + np.log(df + size**2) - np.log(df * size)
        small = np.where(tail > _UNDERFLOW, np.log(np.maximum(tail, _UNDERFLOW)), far)
        large = np.log1p(-tail)
        return np.where(y < 0, small, large), np.where(y < 0, large, small)


@attrs.frozen
class SkewT(ResponseMap):
    r"""The law of :math:`T + k(\sqrt{1 + T^2} - 1)`, for Student's :math:`T` and skew :math:`k`.

    Its median is 0. The right tail is stretched by :math:`1 + k` and the left by :math:`1 - k`.
    By default both parameters are learned.
    """

    skew: float | Prior = attrs.field(default=BoundedPrior(-0.95, 0.95, 0.0, 0.8))
    df: float | Prior = attrs.field(
        default=BoundedPrior(1.0, 200.0, 12.0, 1.5), validator=positive_or_prior
    )

    @skew.validator
    def _inside(self, _field: object, skew: float | Prior) -> None:
        numeric = isinstance(skew, numbers.Real | np.ndarray)
        if not (isinstance(skew, Prior) or (numeric and np.all(np.abs(skew) < 1))):  # type: ignore[arg-type]
            raise ModelError(f"SkewT: skew must lie strictly between -1 and 1, got {skew!r}.")

    def _unskew(self, y: FloatArray) -> FloatArray:
        k = np.asarray(self.skew)
        return (y + k - k * np.hypot(y + k, np.sqrt(1 - k**2))) / (1 - k**2)

    def cdf(self, y: FloatArray) -> FloatArray:
        return np.exp(self.log_tails(y)[0])

    def quantile(self, level: FloatArray) -> FloatArray:
        t = StudentT(self.df).quantile(level)
        return t + np.asarray(self.skew) * (np.hypot(1, t) - 1)

    def log_density(self, y: FloatArray) -> FloatArray:
        t = self._unskew(y)
        return StudentT(self.df).log_density(t) - np.log1p(
            np.asarray(self.skew) * t / np.hypot(1, t)
        )

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return StudentT(self.df).log_tails(self._unskew(y))


@attrs.frozen
class LogNormal(ResponseMap):
    """For a positive response: the normal map on its logarithm."""

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, math.inf)

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.ndtr(np.log(y))

    def quantile(self, level: FloatArray) -> FloatArray:
        return np.exp(special.ndtri(level))

    def log_density(self, y: FloatArray) -> FloatArray:
        return Normal().log_density(np.log(y)) - np.log(y)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return Normal().log_tails(np.log(y))


@attrs.frozen
class Gamma(ResponseMap):
    """For a positive response: the gamma distribution with mean 1, and a ``shape`` or prior."""

    shape: float | Prior = attrs.field(
        default=LogNormalPrior(3.0, 0.7), validator=positive_or_prior
    )

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, math.inf)

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.gammainc(self.shape, np.asarray(self.shape) * y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return special.gammaincinv(self.shape, level) / np.asarray(self.shape)

    def log_density(self, y: FloatArray) -> FloatArray:
        a = np.asarray(self.shape)
        return a * np.log(a) + (a - 1) * np.log(y) - a * y - special.gammaln(a)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        a = np.asarray(self.shape)
        tails = special.gammainc(a, a * y), special.gammaincc(a, a * y)
        # Where a tail underflows, the first term of its continued fraction is enough.
        far = self.log_density(y) + np.log(y) - np.log(np.abs(a * y - a) + (y > 1) + 1e-300)
        below, above = (np.where(p > _UNDERFLOW, np.log(p + 1e-320), far) for p in tails)
        return below, above

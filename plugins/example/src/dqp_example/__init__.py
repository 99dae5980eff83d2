"""An example plug-in: a kernel and a response map, in plain NumPy and SciPy."""

import attrs
from scipy import special

from dqp_framework import Component, FloatArray, ResponseMap, StationaryKernel, hookimpl
from dqp_framework.arguments import positive_or_prior

__all__ = ["Logistic", "RationalQuadratic"]


@attrs.frozen
class RationalQuadratic(StationaryKernel):
    r"""Correlation :math:`(1 + d^2 / 2a)^{-a}` at scaled distance :math:`d`.

    The smaller the ``mixture`` :math:`a`, the more length scales it blends. Pass a prior in its
    place to learn it; :meth:`correlation` still sees a number.
    """

    mixture: float = attrs.field(default=1.0, validator=positive_or_prior)

    def correlation(self, distance: FloatArray) -> FloatArray:
        return (1 + distance**2 / (2 * self.mixture)) ** -self.mixture


@attrs.frozen
class Logistic(ResponseMap):
    """The standard logistic distribution, whose tails are exponential."""

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.expit(y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return special.logit(level)

    def log_density(self, y: FloatArray) -> FloatArray:
        return special.log_expit(y) + special.log_expit(-y)


@hookimpl
def dqp_components() -> list[type[Component]]:
    """The classes that users may ask for by name, and that saved fits may name."""
    return [RationalQuadratic, Logistic]

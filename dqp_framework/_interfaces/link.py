"""Increasing maps from the response's range to the real line."""

from abc import abstractmethod
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component

_LARGEST_EXPONENT = 650.0


class Link(Component):
    """The scale on which the trend and the scale act. Points outside its range map to ±infinity."""

    __slots__ = ()
    kind: ClassVar[str] = "link"

    @abstractmethod
    def forward(self, y: FloatArray) -> FloatArray:
        """From the response to the real line."""

    @abstractmethod
    def inverse(self, value: FloatArray) -> FloatArray:
        """From the real line to the response."""

    @abstractmethod
    def log_slope(self, y: FloatArray) -> FloatArray:
        """The logarithm of the derivative of :meth:`forward`."""


@attrs.frozen
class IdentityLink(Link):
    """The response itself."""

    def forward(self, y: FloatArray) -> FloatArray:
        return y

    def inverse(self, value: FloatArray) -> FloatArray:
        return value

    def log_slope(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)


@attrs.frozen
class LogLink(Link):
    """``log(y - origin)``, or its mirror image ``-log(origin - y)`` when ``sign`` is -1."""

    origin: float = 0.0
    sign: int = 1

    def forward(self, y: FloatArray) -> FloatArray:
        return -self.sign * self.log_slope(y)

    def inverse(self, value: FloatArray) -> FloatArray:
        exponent = np.clip(self.sign * value, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return self.origin + self.sign * np.exp(exponent)

    def log_slope(self, y: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(self.sign * (y - self.origin), 0.0))


@attrs.frozen
class LogitLink(Link):
    """``log((y - lower) / (upper - y))``."""

    lower: float = 0.0
    upper: float = 1.0

    def forward(self, y: FloatArray) -> FloatArray:
        return LogLink(self.lower).forward(y) + LogLink(self.upper, -1).forward(y)

    def inverse(self, value: FloatArray) -> FloatArray:
        return self.lower + (self.upper - self.lower) * special.expit(value)

    def log_slope(self, y: FloatArray) -> FloatArray:
        both = LogLink(self.lower).log_slope(y) + LogLink(self.upper, -1).log_slope(y)
        return both + np.log(self.upper - self.lower)


def link_for(support: tuple[float, float]) -> Link:
    """The link that opens a law's support out to the real line."""
    lower, upper = map(float, support)
    if np.isfinite(lower):
        return LogitLink(lower, upper) if np.isfinite(upper) else LogLink(lower)
    return LogLink(upper, -1) if np.isfinite(upper) else IdentityLink()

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

    @property
    def _name(self) -> str:
        return self.registered_name.removesuffix("_link")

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


@attrs.frozen
class BoundedLink(Link):
    """Another link between two ``knots``, with logarithmic tails from there to the ``bounds``.

    With the knots at the ends of the data, it fits them exactly as the other link does.
    """

    link: Link
    bounds: tuple[float, ...] = attrs.field(default=(), metadata={"format": 2})
    knots: tuple[float, ...] = ()

    @property
    def _name(self) -> str:
        return self.link._name

    def _tails(self) -> list[tuple[float, float]]:
        """Each finite bound, and the step from it to its knot."""
        return [(b, k - b) for b, k in zip(self.bounds, self.knots, strict=True) if np.isfinite(b)]

    def _opened(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The response with its tails stretched over the whole line, and that map's log slope."""
        opened, log_slope = y, np.zeros(np.shape(y))
        for bound, step in self._tails():
            with np.errstate(divide="ignore"):
                depth = np.log(np.clip((y - bound) / step, 0.0, 1.0))
            opened = np.where(depth < 0, bound + step * (1 + depth), opened)
            log_slope = log_slope - depth
        return opened, log_slope

    def forward(self, y: FloatArray) -> FloatArray:
        return self.link.forward(self._opened(y)[0])

    def inverse(self, value: FloatArray) -> FloatArray:
        y = np.array(self.link.inverse(value), dtype=float)
        for bound, step in self._tails():
            tail = (depth := (y - bound) / step - 1) < 0
            y[tail] = bound + step * np.exp(np.maximum(depth[tail], -_LARGEST_EXPONENT))
        return y

    def log_slope(self, y: FloatArray) -> FloatArray:
        opened, log_slope = self._opened(y)
        return self.link.log_slope(opened) + log_slope


def link_for(support: tuple[float, float]) -> Link:
    """The link that opens a law's support out to the real line."""
    lower, upper = map(float, support)
    if np.isfinite(lower):
        return LogitLink(lower, upper) if np.isfinite(upper) else LogLink(lower)
    return LogLink(upper, -1) if np.isfinite(upper) else IdentityLink()

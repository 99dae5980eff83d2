"""From (0, 1) to the response's scale."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Response
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.link import Link, link_for
from dqp_framework._interfaces.prior import at_deviates, learned


class ResponseMap(Component):
    """A continuous distribution ``F``, on which the model is centred.

    On the real line a quantile is ``μ + σ F⁻¹(q)``. With a bounded or half-line :attr:`support`,
    the same holds for the logit or the logarithm of both sides. Any field may hold a
    :class:`Prior`. The methods below only ever see numbers there, or for a :class:`Varying` field,
    arrays that broadcast against their argument.
    """

    __slots__ = ()
    kind: ClassVar[str] = "response"

    @property
    def support(self) -> tuple[float, float]:
        """The range of the distribution.

        An end that depends on a learned field moves with the trend and the scale, and may be left
        infinite. Beyond it, the methods may return NaN.
        """
        return (-math.inf, math.inf)

    @abstractmethod
    def cdf(self, y: FloatArray) -> FloatArray:
        """The distribution function."""

    @abstractmethod
    def quantile(self, level: FloatArray) -> FloatArray:
        """The inverse of :meth:`cdf`."""

    @abstractmethod
    def log_density(self, y: FloatArray) -> FloatArray:
        """The logarithm of the derivative of :meth:`cdf`."""

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log probabilities below and above ``y``; not finite where they are unreliable.

        The engine extrapolates beyond the last finite values. By default that is where either
        probability falls under 1e-9; override this to be exact further out.
        """
        below = np.asarray(self.cdf(y), dtype=float)
        below = np.where(np.minimum(below, 1 - below) > 1e-9, below, np.nan)
        return np.log(below), np.log1p(-below)

    def links(self, response: Response) -> Sequence[Link]:
        """The links to consider. A fit keeps the first unless the data favour another."""
        return (link_for(outer_support(self)),)


def _supports(response: ResponseMap) -> FloatArray:
    """With each learned field in turn at a low and a high value, and with all of them typical."""
    count = len(list(learned(response)))
    deviates = np.vstack([np.zeros((1, count)), 3 * np.eye(count), -3 * np.eye(count)])
    return np.array([at_deviates(response, own).support for own in deviates], dtype=float)


def has_moving_support(response: ResponseMap) -> bool:
    """Whether an end of the support depends on a learned field."""
    supports = _supports(response)
    return bool(np.any(supports != supports[0]))


def outer_support(response: ResponseMap) -> tuple[float, float]:
    """The ends of the support that stay where they are. The others are infinite."""
    supports = _supports(response)
    fixed = np.all(supports == supports[0], axis=0)
    lower, upper = np.where(fixed, supports[0], [-math.inf, math.inf]).tolist()
    return lower, upper

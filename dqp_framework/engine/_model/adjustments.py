"""What is done to a posterior after sampling, and is saved with it."""

from typing import ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component


@attrs.frozen(eq=False)
class StraightTail(Component):
    """A logarithmic link goes on as a straight line, from ``reach`` above each row's trend.

    The exponential of a heavy tail has no mean. No training row lies so high, so the likelihood
    is the same. The knot moves with the trend, so effects and exposures still multiply.
    """

    kind: ClassVar[str] = "model"

    weights: FloatArray
    """Those of the trend from which the knots are measured."""
    reach: float = attrs.field(default=0.0, metadata={"format": 3})


def to_logarithm(values: FloatArray, knots: FloatArray) -> FloatArray:
    """From the scale on which the model is additive to the logarithm of the response."""
    return np.minimum(values, knots) + np.log1p(np.maximum(values - knots, 0.0))


def from_logarithm(values: FloatArray, knots: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The inverse of :func:`to_logarithm`, and the logarithm of its slope."""
    excess = np.clip(values - knots, 0.0, 600.0)
    return np.where(values < np.inf, np.minimum(values, knots) + np.expm1(excess), values), excess


@attrs.frozen(eq=False)
class Sandwich(Component):
    """A linear map of the weights that widens or narrows them in a few directions, about a centre.

    See Shaby (2014), "The open-faced sandwich adjustment for MCMC using estimating functions".
    """

    kind: ClassVar[str] = "model"

    centre: FloatArray
    scores: FloatArray
    """Weight by direction: how far along each direction some weights lie."""
    moves: FloatArray
    """Direction by weight: what is added for each unit of that."""

    def __call__(self, weights: FloatArray) -> FloatArray:
        """Any weights that follow those of the centre are a tilt's, and stay as they are."""
        own, rest = np.split(weights, [self.centre.size], axis=-1)
        return np.concatenate([own + (own - self.centre) @ self.scores @ self.moves, rest], axis=-1)

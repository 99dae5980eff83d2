"""The quantile function between a pyramid's levels."""

from typing import ClassVar

import attrs
import numpy as np

from dqp_framework import Fill, FloatArray


@attrs.frozen
class LinearFill(Fill):
    """Straight lines on the (0, 1) scale, as in the paper. The density steps at each quantile."""

    registered_name: ClassVar[str] = "linear"

    def blend(self, levels: FloatArray) -> FloatArray:
        return np.zeros((len(levels), 2))


@attrs.frozen
class SmoothFill(Fill):
    """A spline whose knot slopes are the geometric means of the secants on either side.

    It is the rational quadratic of Gregory and Delbourgo (1982), "Piecewise rational quadratic
    interpolation to monotonic data".
    """

    registered_name: ClassVar[str] = "smooth"
    automatic: ClassVar[bool] = True

    def blend(self, levels: FloatArray) -> FloatArray:
        return np.full((len(levels), 2), 0.5)

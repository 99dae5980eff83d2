"""Correlation functions.

See Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning", chapter 4.
"""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from dqp_framework import (
    Context,
    DataError,
    FloatArray,
    Kernel,
    LogNormalPrior,
    ModelError,
    Prior,
    StationaryKernel,
)
from dqp_framework.arguments import positive_number, positive_or_prior
from dqp_plugins._fields import as_kernel
from dqp_plugins._variables import PLACE


@attrs.frozen
class SquaredExponential(StationaryKernel):
    r"""Correlation :math:`\exp(-d^2 / 2)` at scaled distance :math:`d`."""

    def correlation(self, distance: FloatArray) -> FloatArray:
        return np.exp(-0.5 * np.minimum(distance, 40.0) ** 2)


@attrs.frozen
class Exponential(StationaryKernel):
    r"""Correlation :math:`\exp(-d)` at scaled distance :math:`d`."""

    def correlation(self, distance: FloatArray) -> FloatArray:
        return np.exp(-distance)


@attrs.frozen
class Matern32(StationaryKernel):
    r"""Correlation :math:`(1 + s) \exp(-s)`, with :math:`s = \sqrt{3} d`."""

    def correlation(self, distance: FloatArray) -> FloatArray:
        s = math.sqrt(3) * np.minimum(distance, 200.0)
        return (1 + s) * np.exp(-s)


@attrs.frozen
class Matern52(StationaryKernel):
    r"""Correlation :math:`(1 + s + s^2 / 3) \exp(-s)`, with :math:`s = \sqrt{5} d`."""

    def correlation(self, distance: FloatArray) -> FloatArray:
        s = math.sqrt(5) * np.minimum(distance, 200.0)
        return (1 + s * (1 + s / 3)) * np.exp(-s)


@attrs.frozen
class Periodic(Kernel):
    r"""Correlation :math:`\exp(-2 \sum_j \sin^2(\pi d_j / p) / \ell^2)`.

    Each difference is :math:`d_j`. ``period`` is in the predictors' units, and in days for dates.
    ``length_scale`` has no unit.
    """

    period: float | Prior = attrs.field(default=2 * math.pi, validator=positive_or_prior)
    length_scale: float | Prior = attrs.field(
        default=LogNormalPrior(1.0, 0.6), validator=positive_or_prior
    )

    def periods(self) -> dict[int, float]:
        return (
            {} if isinstance(self.period, Prior) else dict.fromkeys(self.positions(), self.period)
        )

    def coordinates(self, points: FloatArray) -> FloatArray:
        angles = 2 * math.pi * np.mod(points / np.asarray(self.period), 1.0)
        return np.hstack([np.cos(angles), np.sin(angles)]) / self.length_scale  # type: ignore[operator]

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return SquaredExponential(1.0)(self.coordinates(left), self.coordinates(right))


def _as_profile(value: Any) -> StationaryKernel:
    kernel = as_kernel(value)
    if not isinstance(kernel, StationaryKernel):
        raise ModelError(f"GreatCircle: profile must be a stationary kernel, got {value!r}.")
    # A prior left on the unused length scale would be learned for nothing.
    return attrs.evolve(kernel, length_scale=1.0)


@attrs.frozen
class GreatCircle(Kernel):
    """A kernel on a sphere, for two columns: longitude and then latitude, in degrees.

    Distance is the chord under the great circle between two points, so that any ``profile`` stays
    positive definite. It is within 1% of the arc up to 3,000 km on the Earth.

    Args:
        length_scale: In the unit of ``radius``. Left out, it is learned relative to the data.
        profile: The stationary kernel to use, or its name; its own length scale is ignored.
        radius: By default the Earth's, in kilometres.
    """

    spherical: ClassVar[bool] = True

    length_scale: float | Prior | None = attrs.field(
        default=None, validator=attrs.validators.optional(positive_or_prior)
    )
    profile: StationaryKernel = attrs.field(default=Matern32(1.0), converter=_as_profile)
    radius: float = attrs.field(default=6371.0, validator=positive_number)

    def periods(self) -> dict[int, float]:
        return dict.fromkeys((self.columns or ())[:1], 360.0)

    def _in_space(self, points: FloatArray) -> FloatArray:
        if points.shape[1] != 2:
            raise ModelError(
                f"GreatCircle takes two columns and has {points.shape[1]}. "
                'Name them: GreatCircle(columns=["longitude", "latitude"]).'
            )
        longitude, latitude = np.radians(points.T)
        ring = np.cos(latitude)
        axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        return self.radius * np.column_stack(axes)

    def coordinates(self, points: FloatArray) -> FloatArray:
        if self.length_scale is None:
            raise ModelError("GreatCircle needs a length_scale to be used outside a model.")
        return self._in_space(points) / self.length_scale  # type: ignore[operator]

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return self.profile.correlation(cdist(self.coordinates(left), self.coordinates(right)))

    def bind(self, context: Context) -> Self:
        bound = attrs.evolve(self, columns=context.positions(self.columns))
        if any(PLACE.fullmatch(context.owners[i]) for i in bound.positions()):
            raise ModelError(
                "GreatCircle reads degrees, but geo() and geometries are distances already. Use a "
                "kernel such as Matern32 on them, or write the longitude and latitude as columns."
            )
        points = bound.chosen(context.predictors.points())
        extent = float(np.linalg.norm(np.ptp(self._in_space(points), axis=0))) or 1.0
        if (farthest := np.abs(points[:, 1]).max()) > 90:
            raise DataError(
                f"GreatCircle reads its second column as latitude in degrees, and found "
                f"{farthest:g}. Put longitude first; for projected coordinates, use Matern32."
            )
        if self.length_scale is not None:
            return bound
        return attrs.evolve(bound, length_scale=LogNormalPrior(0.3 * extent, 0.7))


@attrs.frozen
class Constant(Kernel):
    """Correlation 1 everywhere. In a sum, it gives all points a shared part."""

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return np.ones((len(left), len(right)))

    def bind(self, context: Context) -> Self:
        return attrs.evolve(self, columns=())

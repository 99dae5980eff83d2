"""Bases without weights, for trends and scales that are given or plugged in."""

from abc import abstractmethod

import attrs
import numpy as np
from scipy import spatial

from dqp_framework import Basis, Design, FloatArray, ModelError, Predictors
from dqp_plugins._expressions import Quantity, at_rows

_NEIGHBOURS = 8


class _Offset(Basis):
    __slots__ = ()

    @property
    def size(self) -> int:
        return 0

    @abstractmethod
    def offset(self, predictors: Predictors) -> FloatArray:
        """The term's value at each row, or one value for all."""

    def design(self, predictors: Predictors) -> Design:
        values = np.broadcast_to(self.offset(predictors), predictors.size)
        return Design(np.empty((predictors.size, 0)), offset=values)


@attrs.frozen(eq=False)
class GivenBasis(_Offset):
    """A number, an expression or a function; or its logarithm."""

    value: Quantity
    logarithm: bool = False

    def offset(self, predictors: Predictors) -> FloatArray:
        values = at_rows(
            self.value, predictors, f"A fixed {'scale' if self.logarithm else 'trend'}"
        )
        if self.logarithm and np.any(values <= 0):
            raise ModelError(
                f"A fixed scale must be positive, and {self.value!r} is {values.min():g}."
            )
        return np.log(values) if self.logarithm else values


@attrs.frozen(eq=False)
class SiteScaleBasis(_Offset):
    """The logarithm of scales that are interpolated between sites and held beyond them.

    One predictor is interpolated linearly, and several by inverse distance.
    """

    variables: tuple[str, ...]
    sites: FloatArray
    scales: FloatArray

    def offset(self, predictors: Predictors) -> FloatArray:
        points = predictors.select(self.variables).points()
        if len(self.sites) == 1:
            return np.log(self.scales)
        if points.shape[1] == 1:
            return np.log(np.interp(points[:, 0], self.sites[:, 0], self.scales))
        low, high = self.sites.min(axis=0), self.sites.max(axis=0)
        unit, count = np.where(high > low, high - low, 1.0), min(_NEIGHBOURS, len(self.sites))
        tree = spatial.KDTree((self.sites - low) / unit)
        distance, nearest = tree.query((np.clip(points, low, high) - low) / unit, count)
        weights = 1 / (distance**2 + 1e-30)
        return np.log(np.average(self.scales[nearest], axis=1, weights=weights))


@attrs.frozen(eq=False)
class RegressedScaleBasis(_Offset):
    """The logarithm of a linear function that is held at the edges of the sites' box."""

    variables: tuple[str, ...]
    low: FloatArray
    high: FloatArray
    intercept: float
    slopes: FloatArray
    least: float

    def offset(self, predictors: Predictors) -> FloatArray:
        points = np.clip(predictors.select(self.variables).points(), self.low, self.high)
        return np.log(np.maximum(self.intercept + (points - self.low) @ self.slopes, self.least))

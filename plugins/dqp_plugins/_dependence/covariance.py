"""What learning and kriging ask of a covariance function."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from dqp_framework import Component, FloatArray, Predictors


class Blocks(Protocol):
    """A covariance function at some points and parameters, for use by one thread."""

    def fill(self, members: np.ndarray) -> FloatArray:
        """The blocks' packed covariances."""

    def relative(self, members: np.ndarray) -> FloatArray:
        """The variance at each member that was filled last, over the sum of the parts'."""

    def add_slopes(self, members: np.ndarray, slopes: FloatArray, by_variance: FloatArray) -> None:
        """Take in a function's derivatives in those covariances, and in those variances."""

    def gradient(self) -> FloatArray:
        """The gradient in the parameters of all that was taken in."""


class Covariance(Component):
    """A family of covariance functions. Its first parameters are the log variances of its parts."""

    __slots__ = ()
    kind: ClassVar[str] = "covariance"

    @property
    @abstractmethod
    def parts(self) -> int:
        """The number of parts whose variances add up."""

    @abstractmethod
    def prior(self) -> tuple[FloatArray, FloatArray]:
        """The means and standard deviations of the parameters, which are normal a priori."""

    def starts(self, points: FloatArray, values: FloatArray) -> list[FloatArray]:
        """Parameters to search from: the prior's means, and any near other optima."""
        return [self.prior()[0]]

    @abstractmethod
    def points(self, predictors: Predictors) -> FloatArray:
        """One row for each row, with all that does not depend on the parameters worked out."""

    @abstractmethod
    def metrics(self, points: FloatArray, parameters: FloatArray) -> list[FloatArray]:
        """For each part, coordinates in which near points are the correlated ones."""

    @abstractmethod
    def blocks(self, points: FloatArray, parameters: FloatArray, learning: bool) -> Blocks:
        """The function at these points. Only when ``learning`` is its gradient asked for."""

    @abstractmethod
    def describe(self, parameters: FloatArray) -> Mapping[str, Any]:
        """The parameters that are not variances, by name and in the data's units."""

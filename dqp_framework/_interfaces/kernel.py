"""The covariance of two points."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.fields import as_columns, as_tuple
from dqp_framework._interfaces.prior import LogNormalPrior, Prior, each_positive

_DIAGONAL_BLOCK = 32
_SHARES_OF_A_SPAN = np.geomspace(5e-4, 0.5, 13)


@attrs.frozen
class Kernel(Component):
    """A positive definite function: a correlation, or a covariance whose variance may change.

    ``columns`` chooses the predictors that it sees. ``+`` averages kernels and ``*`` multiplies
    them. A field that holds a :class:`Prior` in place of a number is learned.
    """

    kind: ClassVar[str] = "kernel"
    spherical: ClassVar[bool] = False
    """Whether its two columns are a longitude and a latitude, in degrees.

    If so, every part of the model is given longitudes that are written in one way.
    """

    columns: tuple[Any, ...] | None = attrs.field(default=None, kw_only=True, converter=as_columns)

    @abstractmethod
    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """The covariance of every row of ``left`` with every row of ``right``."""

    def coordinates(self, points: FloatArray) -> FloatArray:
        """Coordinates in which near points are the correlated ones.

        By default they are the points, and a fit measures how fast the kernel falls along each.
        """
        return points

    def variances(self, points: FloatArray) -> FloatArray:
        """The diagonal of ``self(points)``, which a kernel may know a quicker way to."""
        parts = np.array_split(points, len(points) // _DIAGONAL_BLOCK + 1)
        return np.concatenate(
            [np.diagonal(self(part)) for part in parts if len(part)] or [np.empty(0)]
        )

    def labels(self) -> Mapping[str, Sequence[Any]]:
        """For each data column that it reads as the names of sites: all those names, in order.

        Its points then hold each row's position among them. By default there is no such column.
        """
        return {}

    def _rates(self, probes: FloatArray) -> FloatArray | float:
        """What to multiply the coordinates by, as some typical points of the data show it.

        Without coordinates of its own, that is one over the distance along each column at which the
        correlation has fallen by a third.
        """
        if type(self).coordinates is not Kernel.coordinates:
            return 1.0
        spans, rates = np.ptp(probes, axis=0), []
        unit = np.sqrt(np.maximum(self.variances(probes), 1e-300))
        for column in range(probes.shape[1]) if self.columns is None else self.columns:
            towards = probes[:, column].mean() - probes[:, column]
            steps = np.copysign(spans[column] or 1.0, towards) * _SHARES_OF_A_SPAN[:, None]
            moved = np.tile(probes, (len(steps), 1, 1))
            moved[:, :, column] += steps
            flat = moved.reshape(-1, probes.shape[1])
            with np.errstate(all="ignore"):
                pairs = self(flat, probes).reshape(len(steps), len(probes), -1).diagonal(0, 1, 2)
                pairs = pairs / unit / np.sqrt(self.variances(flat)).reshape(pairs.shape)
            falls = np.maximum.accumulate(np.nan_to_num(1 - pairs).mean(axis=1)).clip(1e-9)
            share = np.exp(np.interp(1 / 3, falls, np.log(_SHARES_OF_A_SPAN)))
            rates.append(min(3 * falls[-1], 1.0) ** 0.5 / (share * (spans[column] or 1.0)))
        return np.array(rates)

    def bind(self, context: Context) -> Self:
        """The kernel for a data set: ``columns`` become positions in ``predictors.points()``."""
        return attrs.evolve(self, columns=context.positions(self.columns))

    def finer(self) -> Self:
        """The bound kernel for a basis that has had to double; by default, the same."""
        return self

    def positions(self) -> set[int]:
        """The columns that a bound kernel reads."""
        return set(self.columns or ())

    def periods(self) -> dict[int, float]:
        """The columns in which a bound kernel repeats, with their periods; by default, none."""
        return {}

    def chosen(self, points: FloatArray) -> FloatArray:
        """The columns of ``points`` that this kernel sees. A vector is one column."""
        points = np.asarray(points, dtype=float)
        points = points[:, None] if points.ndim == 1 else points
        if self.columns is None:
            return points
        if any(isinstance(column, str) for column in self.columns):
            raise ModelError(f"{self!r} names its columns, so it works only as part of a model.")
        return points[:, list(self.columns)]

    def __call__(self, left: FloatArray, right: FloatArray | None = None) -> FloatArray:
        """The matrix of two sets of points, or of one with itself."""
        return self.matrix(self.chosen(left), self.chosen(left if right is None else right))

    def __add__(self, other: "Kernel") -> "Kernel":
        parts = [k.kernels if type(k) is Sum and k._is_plain() else (k,) for k in (self, other)]
        return Sum((*parts[0], *parts[1]))

    def __mul__(self, other: "Kernel") -> "Kernel":
        return Product((self, other))


@attrs.frozen
class StationaryKernel(Kernel):
    """A kernel that depends only on the distance between points, in length scales.

    ``length_scale`` is a number or a :class:`Prior` in the predictors' units, or one for each
    predictor. Left out, it is learned relative to each predictor's range: separately for up to
    three predictors, and as one multiple for more.
    """

    length_scale: float | Prior | tuple[float | Prior, ...] | None = attrs.field(
        default=None, converter=as_tuple, validator=each_positive
    )
    units: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=as_tuple, validator=each_positive, repr=False
    )
    """A divisor for each column, applied before the length scale."""

    @abstractmethod
    def correlation(self, distance: FloatArray) -> FloatArray:
        """The correlation at a distance, which is 1 at zero."""

    def coordinates(self, points: FloatArray) -> FloatArray:
        if self.length_scale is None:
            raise ModelError(f"{self!r} needs a length_scale to be used outside a model.")
        return points / np.asarray(self.length_scale) / np.asarray(self.units or 1.0)

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return self.correlation(cdist(self.coordinates(left), self.coordinates(right)))

    def variances(self, points: FloatArray) -> FloatArray:
        plain = type(self).matrix is StationaryKernel.matrix
        return (
            np.full(len(points), self.correlation(np.zeros(1))[0])
            if plain
            else super().variances(points)
        )

    def bind(self, context: Context) -> Self:
        columns = context.positions(self.columns)
        if isinstance(self.length_scale, tuple) and len(self.length_scale) != len(columns):
            raise ModelError(
                f"{type(self).__name__} has {len(self.length_scale)} length scales "
                f"for {len(columns)} columns. Give one, or one for each."
            )
        if self.length_scale is not None:
            return attrs.evolve(self, columns=columns)
        ranges, count = context.ranges[list(columns)], len(columns)
        median, spread = 0.25 * max(count, 1) ** 0.5, 0.7
        if 1 <= count <= 3:
            priors = tuple(LogNormalPrior(median * float(size), spread) for size in ranges)
            return attrs.evolve(
                self, columns=columns, length_scale=priors if count > 1 else priors[0]
            )
        shared = LogNormalPrior(median, spread)
        return attrs.evolve(self, columns=columns, length_scale=shared, units=as_tuple(ranges))


@attrs.frozen
class _Combination(Kernel):
    kernels: tuple[Kernel, ...] = attrs.field(converter=as_tuple)

    def __attrs_post_init__(self) -> None:
        if not self.kernels or not all(isinstance(part, Kernel) for part in self.kernels):
            raise ModelError(f"{type(self).__name__} combines kernels, got {self.kernels!r}.")

    def coordinates(self, points: FloatArray) -> FloatArray:
        return np.hstack([part.coordinates(part.chosen(points)) for part in self.kernels])

    def _rates(self, probes: FloatArray) -> FloatArray | float:
        widths = (part.coordinates(part.chosen(probes[:1])).shape[1] for part in self.kernels)
        rates = (part._rates(self.chosen(probes)) for part in self.kernels)
        return np.concatenate(list(map(np.broadcast_to, rates, widths)))

    def positions(self) -> set[int]:
        return {position for part in self.kernels for position in part.positions()}

    def periods(self) -> dict[int, float]:
        found = {i: period for part in self.kernels for i, period in part.periods().items()}
        return {
            i: period
            for i, period in found.items()
            if all(k.periods().get(i) == period for k in self.kernels if i in k.positions())
        }

    def bind(self, context: Context) -> Self:
        parts = (attrs.evolve(k, columns=k.columns or self.columns) for k in self.kernels)
        return attrs.evolve(self, columns=None, kernels=[part.bind(context) for part in parts])


@attrs.frozen
class Sum(_Combination):
    """A weighted average of kernels. ``weights`` are relative, and equal by default."""

    weights: tuple[float | Prior, ...] | None = attrs.field(
        default=None, converter=as_tuple, validator=each_positive
    )

    @weights.validator
    def _one_each(self, _field: Any, weights: Any) -> None:
        if weights is not None and len(weights) != len(self.kernels):
            raise ModelError(f"Sum has {len(self.kernels)} kernels and {len(weights)} weights.")

    def _is_plain(self) -> bool:
        """Whether it is an equal average over all columns."""
        return self.weights is None and self.columns is None

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        weights = np.asarray(self.weights or [1.0] * len(self.kernels), dtype=float)
        total = np.zeros((len(left), len(right)))
        for weight, part in zip(weights / weights.sum(), self.kernels, strict=True):
            total += weight * part(left, right)
        return total


@attrs.frozen
class Product(_Combination):
    """A product of kernels, such as one over space and one over time."""

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        total = np.ones((len(left), len(right)))
        for part in self.kernels:
            total *= part(left, right)
        return total


@attrs.frozen
class Rescaled(Kernel):
    """A bound kernel times a number; or with none, the correlation that it implies."""

    kernel: Kernel
    factor: float | None = attrs.field(default=None, metadata={"format": 3})

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        if self.factor is not None:
            return self.factor * self.kernel(left, right)
        units = (
            np.maximum(self.kernel.variances(points), 1e-300) ** 0.5 for points in (left, right)
        )
        return self.kernel(left, right) / np.outer(*units)

    def coordinates(self, points: FloatArray) -> FloatArray:
        return self.kernel.coordinates(self.kernel.chosen(points))

    def _rates(self, probes: FloatArray) -> FloatArray | float:
        return self.kernel._rates(probes)

    def positions(self) -> set[int]:
        return self.kernel.positions()

    def bind(self, context: Context) -> Self:
        return self

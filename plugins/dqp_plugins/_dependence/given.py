"""Any kernel as a covariance function, evaluated in NumPy on many blocks at once."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dqp_framework import Component, FloatArray, Kernel, Predictors, Product, StationaryKernel, Sum
from dqp_framework.engine.loops import at_deviates, learned
from dqp_plugins._dependence.covariance import Blocks, Covariance
from dqp_plugins._dependence.kriging import packed_distances, partners

_STEP = 1e-6


@attrs.frozen(eq=False)
class GivenKernel(Covariance):
    """A variance times a bound kernel. Its other parameters are the deviates of its priors."""

    kernel: Kernel
    columns: tuple[str, ...]
    """The variable behind each column of the points."""

    @property
    def parts(self) -> int:
        return 1

    def prior(self) -> tuple[FloatArray, FloatArray]:
        count = len(list(learned(self.kernel)))
        return np.zeros(1 + count), np.append(2.5, np.ones(count))

    def points(self, predictors: Predictors) -> FloatArray:
        return predictors.points()

    def metrics(self, points: FloatArray, parameters: FloatArray) -> list[FloatArray]:
        kernel = at_deviates(self.kernel, parameters[1:].tolist())
        parts = kernel.kernels if isinstance(kernel, Sum) else (kernel,)
        metrics = [part.coordinates(part.chosen(points)) for part in parts]
        return [own for own in metrics if own.shape[1]] or [np.zeros((len(points), 1))]

    def blocks(self, points: FloatArray, parameters: FloatArray, learning: bool) -> Blocks:
        return _GivenBlocks(self.kernel, points, parameters)

    def describe(self, parameters: FloatArray) -> Mapping[str, Any]:
        return self._described(self.kernel, at_deviates(self.kernel, parameters[1:].tolist()))

    def _described(self, kernel: Any, fitted: Any) -> dict[str, float]:
        """Each learned number. A length scale is given for each column, in that column's unit."""
        found: dict[str, float] = {}
        name = kernel.registered_name
        if isinstance(kernel, Sum | Product):
            for k, pair in enumerate(zip(kernel.kernels, fitted.kernels, strict=True)):
                found |= {f"{k + 1}:{key}": value for key, value in self._described(*pair).items()}
        if isinstance(kernel, StationaryKernel):
            columns = [self.columns[i] for i in kernel.columns or ()]
            lengths = np.ones(len(columns)) * fitted.length_scale * np.asarray(fitted.units or 1.0)
            found |= {f"{name}_range[{c}]": v for c, v in zip(columns, lengths, strict=True)}
        shown = (
            ("kernels", "length_scale") if isinstance(kernel, StationaryKernel) else ("kernels",)
        )
        for field in (f.name for f in attrs.fields(type(kernel)) if f.name not in shown):
            if any(learned(getattr(kernel, field))) and not isinstance(
                getattr(kernel, field), Component
            ):
                values = np.atleast_1d(getattr(fitted, field))
                suffixes = [f"[{k + 1}]" * (values.size > 1) for k in range(values.size)]
                found |= {f"{name}_{field}{k}": v for k, v in zip(suffixes, values, strict=True)}
        return found


class _GivenBlocks:
    """The gradient is by finite differences of the covariances, so a kernel needs no derivative."""

    def __init__(self, kernel: Kernel, points: FloatArray, parameters: FloatArray) -> None:
        self._points, self._variance = points, np.exp(parameters[0])
        deviates = parameters[1:] + _STEP * np.eye(parameters.size, parameters.size - 1, -1)
        self._kernels = [at_deviates(kernel, own.tolist()) for own in deviates]
        self._gradient = np.zeros(parameters.size)

    def fill(self, members: np.ndarray) -> FloatArray:
        self._rows = self._points[members.ravel()]
        self._members = np.arange(members.size).reshape(members.shape)
        self._packed = self._variance * _packed(self._kernels[0], self._rows, self._members)
        return self._packed

    def add_slopes(self, members: np.ndarray, slopes: FloatArray) -> None:
        self._gradient[0] += np.vdot(slopes, self._packed)
        for k, moved in enumerate(self._kernels[1:], 1):
            change = self._variance * _packed(moved, self._rows, self._members) - self._packed
            self._gradient[k] += np.vdot(slopes, change) / _STEP

    def gradient(self) -> FloatArray:
        return self._gradient


def _packed(kernel: Kernel, points: FloatArray, members: np.ndarray) -> FloatArray:
    """The packed correlations. A kernel that is a function of distance takes all blocks at once."""
    points, (blocks, size) = kernel.chosen(points), members.shape
    if type(kernel) is Product:
        return np.prod([_packed(part, points, members) for part in kernel.kernels], axis=0)
    if type(kernel) is Sum:
        parts = [_packed(part, points, members) for part in kernel.kernels]
        return np.average(parts, axis=0, weights=np.asarray(kernel.weights or [1] * len(parts)))
    if isinstance(kernel, StationaryKernel) and type(kernel).matrix is StationaryKernel.matrix:
        out = np.empty((blocks, size // 2, size))
        coordinates = np.ascontiguousarray(kernel.coordinates(points), dtype=float)
        packed_distances(coordinates, members, np.empty(2 * size), out)
        return np.asarray(kernel.correlation(out.reshape(blocks, -1))).reshape(out.shape)
    flat = np.arange(size) * size + partners(size)
    return np.array([kernel.matrix(own, own).take(flat) for own in points[members]], dtype=float)

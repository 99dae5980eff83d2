"""Any kernel as a covariance function, evaluated in NumPy on many blocks at once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dqp_framework import (
    Context,
    FloatArray,
    Kernel,
    Predictors,
    Prior,
    Product,
    StationaryKernel,
    Sum,
)
from dqp_framework.engine.loops import at_deviates, kernel_starts, learned
from dqp_plugins._dependence.covariance import Blocks, Covariance
from dqp_plugins._dependence.kriging import packed_distances, partners

_STEP, _PROBES = 1e-6, 12
# On so few points, one matrix of them all costs less than a call for each block.
_WHOLE_POINTS = 600


@attrs.frozen(eq=False)
class GivenKernel(Covariance):
    """A variance times a bound kernel. Its other parameters are the deviates of its priors."""

    kernel: Kernel
    columns: tuple[str, ...]
    """The variable behind each column of the points."""
    probes: FloatArray | None = attrs.field(default=None, metadata={"format": 3})
    """A few typical points, at which the kernel has variance 1 on average once it is divided."""

    @classmethod
    def of(cls, kernel: Kernel, context: Context) -> "GivenKernel":
        """For some data."""
        probes = context.predictors.take(slice(_PROBES)).points()
        return cls(kernel.bind(context), tuple(context.owners), probes)

    def at(self, deviates: FloatArray) -> tuple[Kernel, float]:
        """The kernel with numbers for its priors, and what it is divided by."""
        kernel = at_deviates(self.kernel, deviates.tolist())
        unit = 1.0 if self.probes is None else float(np.mean(kernel.variances(self.probes)))
        return kernel, max(unit, 1e-300)

    def starts(self, points: FloatArray, values: FloatArray) -> list[FloatArray]:
        return [np.append(-0.5, own) for own in kernel_starts(self.kernel, points, values)]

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
        if self.probes is not None:
            metrics = [own * k._rates(self.probes) for own, k in zip(metrics, parts, strict=True)]
        return [own for own in metrics if own.shape[1]] or [np.zeros((len(points), 1))]

    def blocks(self, points: FloatArray, parameters: FloatArray, learning: bool) -> Blocks:
        return _GivenBlocks(self, points, parameters, learning)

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
        values = dict(
            zip((path for path, _ in learned(kernel)), _numbers(kernel, fitted), strict=True)
        )
        for path, value in values.items():
            stem, _, place = path.rpartition("_")
            if not path.startswith(shown):
                label = f"{stem}[{int(place) + 1}]" if place.isdigit() and stem else path
                found[f"{name}_{label}"] = value
        return found


def _numbers(given: Any, fitted: Any) -> Iterator[float]:
    """What has taken the place of each prior, in the order of ``learned``."""
    if isinstance(given, Prior):
        yield fitted
    elif any(learned(given)):
        for pair in zip(*map(_inside, (given, fitted)), strict=True):
            yield from _numbers(*pair)


def _inside(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, tuple) else attrs.astuple(value, recurse=False)


class _GivenBlocks:
    """The gradient is by finite differences of the covariances, so a kernel needs no derivative."""

    def __init__(
        self, given: GivenKernel, points: FloatArray, parameters: FloatArray, learning: bool
    ) -> None:
        self._points, self._variance = points, np.exp(parameters[0])
        moves = np.eye(parameters.size if learning else 1, parameters.size - 1, -1)
        self._kernels = [given.at(own) for own in parameters[1:] + _STEP * moves]
        self._relative = [kernel.variances(points) / unit for kernel, unit in self._kernels]
        self._gradient = np.zeros(parameters.size)
        self._wholes: dict[int, FloatArray] = {}

    def _filled(self, number: int, members: np.ndarray) -> FloatArray:
        kernel, unit = self._kernels[number]
        if not _by_distance(kernel) and len(self._points) <= _WHOLE_POINTS:
            if number not in self._wholes:
                self._wholes[number] = kernel(self._points)
            packed = self._wholes[number][members[:, None], members[:, partners(members.shape[1])]]
        else:
            own = np.arange(members.size).reshape(members.shape)
            packed = _packed(kernel, self._points[members.ravel()], own)
        return self._variance / unit * packed  # type: ignore[no-any-return]

    def fill(self, members: np.ndarray) -> FloatArray:
        self._packed = self._filled(0, members)
        return self._packed

    def relative(self, members: np.ndarray) -> FloatArray:
        return self._relative[0][members]  # type: ignore[no-any-return]

    def add_slopes(self, members: np.ndarray, slopes: FloatArray, by_variance: FloatArray) -> None:
        def total(packed: FloatArray, relative: FloatArray) -> float:
            return float(np.vdot(slopes, packed) + self._variance * np.vdot(by_variance, relative))

        self._gradient[0] += total(self._packed, relative := self.relative(members))
        for k in range(1, len(self._kernels)):
            changes = self._filled(k, members) - self._packed, self._relative[k][members] - relative
            self._gradient[k] += total(*changes) / _STEP

    def gradient(self) -> FloatArray:
        return self._gradient.copy()


def _by_distance(kernel: Kernel) -> bool:
    if type(kernel) in (Sum, Product):
        return all(map(_by_distance, kernel.kernels))  # type: ignore[attr-defined]
    return isinstance(kernel, StationaryKernel) and type(kernel).matrix is StationaryKernel.matrix


def _packed(kernel: Kernel, points: FloatArray, members: np.ndarray) -> FloatArray:
    """The packed correlations. A kernel that is a function of distance takes all blocks at once."""
    points, (blocks, size) = kernel.chosen(points), members.shape
    if type(kernel) is Product:
        return np.prod([_packed(part, points, members) for part in kernel.kernels], axis=0)
    if type(kernel) is Sum:
        parts = [_packed(part, points, members) for part in kernel.kernels]
        return np.average(parts, axis=0, weights=np.asarray(kernel.weights or [1] * len(parts)))
    if isinstance(kernel, StationaryKernel) and _by_distance(kernel):
        out = np.empty((blocks, size // 2, size))
        coordinates = np.ascontiguousarray(kernel.coordinates(points), dtype=float)
        packed_distances(coordinates, members, np.empty(2 * size), out)
        return np.asarray(kernel.correlation(out.reshape(blocks, -1))).reshape(out.shape)
    flat = np.arange(size) * size + partners(size)
    return np.array([kernel.matrix(own, own).take(flat) for own in points[members]], dtype=float)

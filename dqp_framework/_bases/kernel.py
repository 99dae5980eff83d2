"""A Gaussian process as a finite basis.

See Williams and Seeger (2001), "Using the Nyström method to speed up kernel machines".
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np
from scipy import sparse

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.estimate import Estimate
from dqp_framework._bases.lattice import interpolate
from dqp_framework._bases.nystrom import (
    Matrix,
    anchors_among,
    default_rank,
    eigenfunctions,
    reference,
)
from dqp_framework._bases.waves import fit_waves, wave_features
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.context import Context, Rehearsal
from dqp_framework._interfaces.kernel import Kernel, Rescaled
from dqp_framework._interfaces.prior import Prior, at_deviates, learned
from dqp_framework._interfaces.term import Basis, Design
from dqp_framework._limits import (
    MAX_EXACT_SITES,
    MAX_JOINT_WEIGHTS,
    MAX_KERNEL_PARAMETERS,
    check_memory,
    describe_bytes,
)
from dqp_framework._threads import in_threads

Rank = int | Literal["exact"] | None

_EXACT_BY_DEFAULT = 300
_LEAST_ANCHORS = 160
_GRID_FROM = 5000
_MOST_ENTRIES = 50_000_000
_CHUNK_ENTRIES = 2**17
_SETTLING_SITES = 5000


@attrs.frozen(eq=False, slots=False)
class KernelBasis(Basis):
    """The leading eigenfunctions of a kernel on some anchor points (Nyström's method).

    With every site as an anchor and no eigenfunction dropped, it is the process itself. When the
    kernel learns hyperparameters the functions stay fixed, and the weights' covariance follows.
    """

    kernel: Kernel
    variables: tuple[str, ...]
    """The variables whose points the kernel was bound to."""
    active: tuple[str, ...]
    """Those among them that it reads."""
    anchors: FloatArray
    projection: FloatArray
    """Anchor by function: eigenvectors over the roots of their eigenvalues."""
    truncated: bool = attrs.field()
    unit_variance: bool
    may_grow: bool = False
    spacing: FloatArray | None = None
    """If given, the functions are interpolated from a grid with this spacing."""
    least_explained: float = 1.0
    """The smallest share of the variance that the functions explain at a training row."""
    typical: tuple[float, ...] = ()
    tolerance: float = 0.0
    """The largest variance that is left unexplained at the training sites, or at a sample."""
    waves: FloatArray | None = None
    estimate: Estimate | None = attrs.field(default=None, metadata={"format": 3})
    """If the kernel's parameters were learned before the basis was built, what is known of them."""
    asked_rank: int | str | None = attrs.field(default=None, metadata={"format": 3})
    """Until it is settled: the rank that was asked for, if the basis may be built again."""
    centre: tuple[float, ...] = attrs.field(default=(), metadata={"format": 3})
    """The deviates of the kernel's parameters that the functions suit best, if not all zero."""

    @property
    def size(self) -> int:
        return int(self.projection.shape[1])

    def hyperparameters(self) -> Mapping[str, Prior]:
        return dict(learned(self.kernel))

    def _estimates(self) -> Mapping[str, tuple[Prior, FloatArray]]:
        return self.estimate.by_name() if self.estimate else {}

    def held(
        self,
        context: Context,
        free: bool,
        deviates: FloatArray | None = None,
        needed: int | None = None,
    ) -> "KernelBasis":
        """Built again with the kernel's parameters at some deviates, or at their medians.

        If the term's amplitude is ``free``, it is to be the process's typical standard deviation.
        """
        kernel = at_deviates(
            self.kernel, np.zeros(len(self.hyperparameters())) if deviates is None else deviates
        )
        if self.asked_rank != "auto" and self.asked_rank is not None:
            needed = self.asked_rank  # type: ignore[assignment]
        elif needed is not None:
            needed = None if needed < self.size or len(self.anchors) < _LEAST_ANCHORS else needed
        if free and not np.allclose(unit := kernel.variances(self.anchors).mean(), 1):
            kernel = Rescaled(kernel, 1 / max(float(unit), 1e-300))
        built = _build(kernel, context.select(self.variables), needed, 1.0, False)
        return attrs.evolve(built, may_grow=False)

    def covariance(self, deviates: Sequence[float]) -> FloatArray:
        if len(deviates) == 0:
            return np.eye(self.size)
        matrix = at_deviates(self.kernel, deviates)(self.anchors)
        covariance = self.projection.T @ matrix @ self.projection
        if not self.unit_variance:
            return covariance
        # One basis serves every length scale, so its variance can be 1 only on average.
        values = self._unit_functions
        return covariance / np.mean(np.einsum("ij,ij->i", values @ covariance, values))

    @functools.cached_property
    def _unit_functions(self) -> FloatArray:
        values = self.functions(self.anchors)
        return values / np.maximum(np.linalg.norm(values, axis=1), 1e-2)[:, None]

    def nodes(self, predictors: Predictors) -> tuple[FloatArray, sparse.csr_array]:
        """The points at which to evaluate the functions, and how the rows draw on them."""
        predictors = predictors.select(self.variables)
        if self.spacing is None:
            first, site = predictors.select(self.active).sites()
            entries = (np.ones(site.size), site, np.arange(site.size + 1))
            spread = sparse.csr_array(entries, (site.size, first.size))
            return predictors.take(first).points(), spread
        columns = sorted(self.kernel.positions())
        origin = self.anchors[:, columns].min(axis=0)
        grid, spread = interpolate(predictors.points()[:, columns], origin, self.spacing)
        points = np.zeros((len(grid), self.anchors.shape[1]))
        points[:, columns] = grid
        return points, spread

    @functools.cached_property
    def _reference(self) -> Matrix:
        return reference(self.kernel, self.centre)

    def functions(self, points: FloatArray, kernel: Kernel | None = None) -> FloatArray:
        """The eigenfunctions at some points; or, for another kernel, its covariance with them."""
        check_memory(
            len(points) * self.size,
            f"A basis of {self.size} functions at {len(points):,} points",
            "Give the kernel a smaller rank, or at most three numeric columns.",
        )
        values, step = np.empty((len(points), self.size)), _CHUNK_ENTRIES // len(self.anchors) + 64

        def fill(start: int) -> None:
            rows = slice(start, start + step)
            matrix = (kernel or self._reference)(points[rows], self.anchors)
            values[rows] = matrix @ self.projection

        list(in_threads(fill, range(0, len(points), step)))
        return values

    @functools.cached_property
    def _typical(self) -> tuple[Kernel, FloatArray]:
        kernel = at_deviates(self.kernel, self.typical)
        return kernel, self.projection.T @ kernel(self.anchors) @ self.projection

    def _missed(self, points: FloatArray, values: FloatArray) -> FloatArray:
        """The variance of the process about its expansion in the basis."""
        if not self.typical:
            return self.kernel.variances(points) - np.einsum("ij,ij->i", values, values)
        kernel, covariance = self._typical
        crossed = self.functions(points, kernel)
        return kernel.variances(points) + np.einsum(
            "ij,ij->i", values, values @ covariance - 2 * crossed
        )

    def design(self, predictors: Predictors) -> Design:
        points, spread = self.nodes(predictors)
        values, unexplained = self.at_points(points)
        return Design(values, spread, unexplained=unexplained)

    def at_points(self, points: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """The basis's values at some points, and any features of what it leaves unexplained."""
        values, unexplained = self.functions(points), None
        if self.waves is not None:
            variance = self._missed(points, values) - self.tolerance
            if np.any(variance > 0):
                unexplained = self._unexplained(points, values, variance, self.waves)
        if self.estimate is not None and self.waves is not None:
            parts = np.array_split(points, len(points) * len(self.anchors) // _CHUNK_ENTRIES + 1)
            changes = np.vstack([self.estimate.changes(part, self.anchors) for part in parts])
            none = np.zeros((len(points), 2 * len(self.waves)))
            unexplained = np.hstack([none if unexplained is None else unexplained, changes])
        if self.unit_variance:
            explained = np.einsum("ij,ij->i", values, values)
            values /= np.sqrt(np.maximum(explained, self.least_explained))[:, None]
        return values, unexplained

    @functools.cached_property
    def _expansion(self) -> FloatArray:
        """Function by feature: the waves, expanded in the basis."""
        assert self.waves is not None
        return self.projection.T @ wave_features(self._typical[0], self.waves, self.anchors)

    def _unexplained(
        self, points: FloatArray, values: FloatArray, variance: FloatArray, waves: FloatArray
    ) -> FloatArray:
        """What the basis misses of each wave, scaled to the exact variance."""
        kernel, where = self._typical[0], variance > 0
        if self.unit_variance:
            variance = variance / max(self.least_explained, 1 - self.tolerance)
        missed = wave_features(kernel, waves, points[where]) - values[where] @ self._expansion
        features = np.zeros((len(points), missed.shape[1]))
        norm = np.maximum(np.linalg.norm(missed, axis=1), 1e-150)
        features[where] = missed * (np.sqrt(variance[where]) / norm)[:, None]
        return features

    def settle(self, deviates: Sequence[float], predictors: Predictors) -> "KernelBasis":
        basis = attrs.evolve(self, typical=tuple(map(float, deviates)), asked_rank=None)
        points = self.nodes(predictors)[0]
        if self.spacing is None and not self.unit_variance:
            points = points[:: len(points) // _SETTLING_SITES + 1]
        tolerance = max(basis._missed(points, self.functions(points)).max(), 0.0) + 1e-9
        waves = fit_waves(basis._typical[0], self.anchors)
        return attrs.evolve(basis, tolerance=float(tolerance), waves=waves)

    def too_coarse(self, mean: FloatArray, spread: FloatArray) -> bool:
        """Whether the finest quarter of the functions carries more than noise would give it."""
        count = self.size // 4 + 1
        squares = np.minimum(np.abs(mean[-count:]) / (spread[-count:] + 1e-100), 5.0) ** 2
        return self.truncated and bool(squares.mean() > 1.2 + 3 * np.sqrt(2 / count))

    def finer(self, context: Context) -> "KernelBasis":
        """The same process with twice the functions, if it may grow and they fit in memory."""
        rank = int(min(2 * self.size, context.size / context.copies / 4))
        too_large = self.spacing is None and rank * context.predictors.size > _MOST_ENTRIES
        if not self.may_grow or rank < 1.3 * self.size or too_large:
            return self
        finer = kernel_basis(self.kernel.finer(), context.select(self.variables), rank, coarse=True)
        return attrs.evolve(finer, may_grow=finer.size == rank)

    def _rebuilt(self, context: Context, deviates: Sequence[float], growth: int) -> "KernelBasis":
        if not (self.may_grow and self.truncated):
            return self
        own = context.select(self.variables)
        return _build(self.kernel, own, growth * self.size, 1.0, False, tuple(deviates))

    def smooth_in(self) -> tuple[str, ...]:
        return self.active


def kernel_basis(
    kernel: Kernel,
    context: Context,
    rank: Rank = None,
    *,
    detail: float = 1.0,
    unit_variance: bool = False,
    coarse: bool = False,
) -> KernelBasis:
    """Turn any kernel into a basis for the data.

    Args:
        kernel: The correlation function.
        context: The data.
        rank: The most functions to keep, or ``"exact"`` for all. By default a kernel that learns
            nothing is exact on up to 300 sites; otherwise the rank grows with the number of
            rows, and again if a first fit shows finer structure.
        detail: A factor on the default rank.
        unit_variance: Rescale a truncated basis to variance 1 at every point, as latents need.
        coarse: Learn the kernel's parameters on a coarse grid over their priors, which is quick and
            will do for a length scale that nobody reads. Otherwise, in a term of a trend or a
            scale, they are learned without a grid, and the basis is built again at their best
            values with as many functions as the data can tell from noise.
    """
    if not isinstance(kernel, Kernel):
        raise ModelError(f"Expected a kernel, such as Matern52(length_scale=2), got {kernel!r}.")
    if not (rank is None or rank == "exact" or (isinstance(rank, int | np.integer) and rank > 0)):
        raise ModelError(f'rank must be a positive integer, "exact" or None, got {rank!r}.')
    kernel = kernel.bind(context)
    if (count := len(list(learned(kernel)))) > MAX_KERNEL_PARAMETERS:
        raise ModelError(
            f"{type(kernel).__name__} learns {count} parameters, and the limit is "
            f"{MAX_KERNEL_PARAMETERS}. Give some of them numbers."
        )
    if unit_variance and not isinstance(context, Rehearsal):
        points = context.predictors.take(slice(_LEAST_ANCHORS)).points()
        plain = np.allclose(at_deviates(kernel, [0.5] * count).variances(points), 1)
        kernel = kernel if plain else Rescaled(kernel)
    basis = _build(kernel, context, rank, detail, unit_variance)
    return basis if coarse or unit_variance else attrs.evolve(basis, asked_rank=rank or "auto")


def _build(
    kernel: Kernel,
    context: Context,
    rank: Rank,
    detail: float,
    unit_variance: bool,
    centre: tuple[float, ...] = (),
) -> KernelBasis:
    predictors, owners = context.predictors, context.owners
    active = tuple(dict.fromkeys(owners[i] for i in sorted(kernel.positions())))
    if isinstance(context, Rehearsal) and rank != "exact":
        predictors = predictors.take(slice(2 * MAX_JOINT_WEIGHTS))
    sites = predictors.select(active).sites()[0]
    count = len(list(learned(kernel)))
    if rank == "exact" and len(sites) > MAX_EXACT_SITES:
        raise ModelError(
            f"An exact process on {len(sites):,} sites needs about "
            f"{describe_bytes(48 * len(sites) ** 2)}; the limit is {MAX_EXACT_SITES:,} sites. "
            "Leave out rank='exact' to get a low-rank process."
        )
    if unit_variance and len(active) == 1:
        detail *= 2  # a latent cannot grow later, and needs the functions to keep its variance
    exact = rank == "exact" or (rank is None and not count and len(sites) <= _EXACT_BY_DEFAULT)
    most = (
        len(sites)
        if exact
        else int(rank or max(detail * default_rank(context.size / context.copies, len(active)), 4))
    )
    if isinstance(context, Rehearsal):
        # An exact process keeps only the functions that its kernel needs, which may be very few.
        empty = np.empty((0, 1 if exact else min(most, len(sites))))
        return KernelBasis(kernel, predictors.names, active, empty, empty, not exact, unit_variance)
    points = predictors.take(sites).points()
    anchors = anchors_among(
        at_deviates(kernel, centre or [0.0] * count), points, max(int(1.5 * most), _LEAST_ANCHORS)
    )
    values, vectors = eigenfunctions(kernel, anchors, centre)
    useful = int(np.sum(values > (1e-11 if exact else 1e-8) * values[0]))
    keep = min(most, useful)
    basis = KernelBasis(
        kernel,
        predictors.names,
        active,
        anchors,
        np.ascontiguousarray(vectors[:, :keep] / np.sqrt(values[:keep])),
        truncated=keep < useful,
        unit_variance=unit_variance and not exact,
        may_grow=rank is None,
        centre=centre,
    )
    if len(sites) > _GRID_FROM and len(active) <= 3 and set(active) <= set(predictors.numeric):
        basis = _on_grid(basis, context)
    if basis.unit_variance:
        explained = np.sum(basis.functions(basis.nodes(predictors)[0]) ** 2, axis=1)
        basis = attrs.evolve(basis, least_explained=float(np.clip(explained.min(), 1e-4, 1.0)))
    return basis


def _on_grid(basis: KernelBasis, context: Context) -> KernelBasis:
    """The basis on the coarsest grid that reproduces it to 1%, if a small enough one does."""
    columns = sorted(basis.kernel.positions())
    cells = max(3 * basis.size ** (1 / len(columns)), (512, 32, 12)[len(columns) - 1])
    probe = context.sample.predictors
    probe = probe.take(np.linspace(0, probe.size - 1, 200).astype(int))
    direct = basis.functions(probe.points())
    for _ in range(6):
        gridded = attrs.evolve(basis, spacing=context.ranges[columns] / cells)
        nodes, spread = gridded.nodes(probe)
        if np.linalg.norm(spread @ basis.functions(nodes) - direct) < 0.01 * np.linalg.norm(direct):
            return gridded
        cells *= 1.5
        if len(gridded.nodes(context.sample.predictors)[0]) > context.sample.predictors.size:
            break
    return basis

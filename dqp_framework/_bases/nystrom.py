"""Choosing the anchors, the rank and the grid of a kernel's basis."""

import functools
from typing import Literal

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.kernel import KernelBasis, reference
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework._limits import MAX_EXACT_SITES, describe_bytes

Rank = int | Literal["exact"] | None

_EXACT_BY_DEFAULT = 300
_GRID_FROM = 5000
_CANDIDATES = 6000
_REHEARSED_ROWS = 200
_MOST_ENTRIES = 50_000_000


@attrs.frozen(eq=False, slots=False)
class Rehearsal(Context):
    """A context for counting weights. Its summaries are rough, and its kernel bases are empty."""

    @functools.cached_property
    def sample(self) -> Context:
        rows = np.unique(np.linspace(0, self.values.size - 1, _REHEARSED_ROWS).astype(int))
        return Rehearsal(self.predictors.take(rows), self.values[rows], self.weights[rows])

    @functools.cached_property
    def residual_spread(self) -> float:
        return self.spread

    @functools.cached_property
    def ranges(self) -> FloatArray:
        return np.ones(len(self.owners))


def _default_rank(size: float, dimensions: int) -> float:
    """About how many functions ``size`` observations can pin down, in so many dimensions."""
    if dimensions <= 1:
        return float(np.clip(3 * size ** (1 / 3), 10, 80))
    return float(np.clip(14 * size**0.25, 16, 200))


def kernel_basis(
    kernel: Kernel,
    context: Context,
    rank: Rank = None,
    *,
    detail: float = 1.0,
    unit_variance: bool = False,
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
    """
    if not isinstance(kernel, Kernel):
        raise ModelError(f"Expected a kernel, such as Matern52(length_scale=2), got {kernel!r}.")
    if not (rank is None or rank == "exact" or (isinstance(rank, int | np.integer) and rank > 0)):
        raise ModelError(f'rank must be a positive integer, "exact" or None, got {rank!r}.')
    kernel, predictors = kernel.bind(context), context.predictors
    owners = context.owners
    active = tuple(dict.fromkeys(owners[i] for i in sorted(kernel.positions())))
    if isinstance(context, Rehearsal) and rank != "exact":
        predictors = predictors.take(slice(2 * _CANDIDATES))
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
        else int(rank or max(detail * _default_rank(context.size / context.copies, len(active)), 4))
    )
    if isinstance(context, Rehearsal):
        # An exact process keeps only the functions that its kernel needs, which may be very few.
        empty = np.empty((0, 1 if exact else min(most, len(sites))))
        return KernelBasis(kernel, predictors.names, active, empty, empty, not exact, unit_variance)
    points = predictors.take(sites).points()
    anchors = _anchors(at_deviates(kernel, [0.0] * count), points, max(int(1.5 * most), 160))
    values, vectors = _eigenfunctions(kernel, anchors)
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
    )
    if len(sites) > _GRID_FROM and len(active) <= 3 and set(active) <= set(predictors.numeric):
        basis = _on_grid(basis, context)
    if basis.unit_variance:
        explained = np.sum(basis.functions(basis.nodes(predictors)[0]) ** 2, axis=1)
        basis = attrs.evolve(basis, least_explained=float(np.clip(explained.min(), 1e-4, 1.0)))
    return basis


def finer_basis(basis: KernelBasis, context: Context) -> KernelBasis:
    """The same process with twice the functions, if it may grow and they fit in memory."""
    rank, rows = (
        int(min(2 * basis.size, context.size / context.copies / 4)),
        context.predictors.size,
    )
    too_large = basis.spacing is None and rank * rows > _MOST_ENTRIES
    if not basis.may_grow or rank < 1.3 * basis.size or too_large:
        return basis
    finer = kernel_basis(basis.kernel.finer(), context.select(basis.variables), rank)
    return attrs.evolve(finer, may_grow=finer.size == rank)


def _eigenfunctions(kernel: Kernel, anchors: FloatArray) -> tuple[FloatArray, FloatArray]:
    matrix, name = reference(kernel)(anchors, anchors), type(kernel).__name__
    if not (np.isfinite(matrix).all() and np.allclose(np.diag(matrix), 1, atol=1e-8)):
        raise ModelError(f"{name} must be finite, and 1 where its two points are equal.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * values[-1]:
        raise ModelError(
            f"{name} is not positive definite on these predictors: "
            f"its matrix has the eigenvalue {values[0]:.3g}."
        )
    # A sign that does not hang on rounding keeps a seed's draws the same in other units.
    signs = np.where(np.cos(np.arange(len(anchors)) ** 2) @ vectors < 0, -1.0, 1.0)
    return values[::-1], (vectors * signs)[:, ::-1]


def _anchors(kernel: Kernel, sites: FloatArray, count: int) -> FloatArray:
    """Sites that cover the data: some at random, and then always the one farthest from those.

    See Gonzalez (1985), "Clustering to minimize the maximum intercluster distance".
    """
    if len(sites) <= count:
        return sites
    order = np.random.default_rng(0).permutation(len(sites))[: max(_CANDIDATES, 2 * count)]
    candidates = sites[np.concatenate([order, sites.argmin(axis=0), sites.argmax(axis=0)])]
    coordinates = np.ascontiguousarray(kernel.coordinates(kernel.chosen(candidates)).T)
    # In many dimensions the farthest points are outliers, and the bulk needs its share.
    at_random = 1 if len(coordinates) <= 3 else 3 * count // 4
    nearest, chosen = np.full(len(candidates), np.inf), []
    for step in range(count):
        pick = step if step < at_random else int(np.argmax(nearest >= nearest.max() * (1 - 1e-6)))
        chosen.append(pick)
        apart = coordinates - coordinates[:, pick, None]
        nearest = np.minimum(nearest, np.einsum("ij,ij->j", apart, apart))
    return candidates[np.unique(chosen)]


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

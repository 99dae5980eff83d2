"""Choosing the rank, the anchors and the eigenfunctions of a kernel's basis."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.prior import at_deviates, learned

_CANDIDATES, _PROBES = 6000, 12


Matrix = Callable[[FloatArray, FloatArray], FloatArray]


def reference(kernel: Kernel, centre: Sequence[float] = ()) -> Matrix:
    """The kernel, averaged over values of whatever it learns to either side of some deviates."""
    count = len(list(learned(kernel)))
    if count == 0:
        return kernel
    low, high = (
        at_deviates(kernel, [own + step for own in centre or [0] * count]) for step in (-1.5, 1.0)
    )
    return functools.partial(_blend, low, high)


def _blend(low: Kernel, high: Kernel, left: FloatArray, right: FloatArray) -> FloatArray:
    return 0.25 * low(left, right) + 0.75 * high(left, right)


def default_rank(size: float, dimensions: int) -> float:
    """About how many functions ``size`` observations can pin down, in so many dimensions."""
    if dimensions <= 1:
        return float(np.clip(3 * size ** (1 / 3), 10, 80))
    return float(np.clip(14 * size**0.25, 16, 200))


def eigenfunctions(
    kernel: Kernel, anchors: FloatArray, centre: Sequence[float] = ()
) -> tuple[FloatArray, FloatArray]:
    matrix, name = reference(kernel, centre)(anchors, anchors), type(kernel).__name__
    if not (np.isfinite(matrix).all() and np.diag(matrix).max() > 0):
        raise ModelError(f"{name} must be finite, and positive where its two points are equal.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * values[-1]:
        raise ModelError(
            f"{name} is not positive definite on these predictors: "
            f"its matrix has the eigenvalue {values[0]:.3g}."
        )
    # A sign that does not hang on rounding keeps a seed's draws the same in other units.
    signs = np.where(np.cos(np.arange(len(anchors)) ** 2) @ vectors < 0, -1.0, 1.0)
    return values[::-1], (vectors * signs)[:, ::-1]


def anchors_among(kernel: Kernel, sites: FloatArray, count: int) -> FloatArray:
    """Sites that cover the data: some at random, and then always the one farthest from those.

    See Gonzalez (1985), "Clustering to minimize the maximum intercluster distance".
    """
    if len(sites) <= count:
        return sites
    order = np.random.default_rng(0).permutation(len(sites))[: max(_CANDIDATES, 2 * count)]
    candidates = sites[np.concatenate([order, sites.argmin(axis=0), sites.argmax(axis=0)])]
    coordinates = kernel.coordinates(kernel.chosen(candidates)) * kernel._rates(
        candidates[:_PROBES]
    )
    coordinates = np.ascontiguousarray(coordinates.T)
    # In many dimensions the farthest points are outliers, and the bulk needs its share.
    at_random = 1 if len(coordinates) <= 3 else 3 * count // 4
    nearest, chosen = np.full(len(candidates), np.inf), []
    for step in range(count):
        pick = step if step < at_random else int(np.argmax(nearest >= nearest.max() * (1 - 1e-6)))
        chosen.append(pick)
        apart = coordinates - coordinates[:, pick, None]
        nearest = np.minimum(nearest, np.einsum("ij,ij->j", apart, apart))
    return candidates[np.unique(chosen)]

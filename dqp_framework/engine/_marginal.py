"""The hyperparameters that are most probable once the weights are integrated out."""

import functools

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._threads import in_threads
from dqp_framework.engine._bound import AMPLITUDE_GRID, Slot
from dqp_framework.engine._factors import factorize, inverse_from
from dqp_framework.engine._gaussian_prior import GaussianPrior

_STRIDE = 4
_THREADED_WIDTH = 90


def best_theta(
    prior: GaussianPrior,
    slots: list[Slot],
    theta: FloatArray,
    curvature: FloatArray,
    linear_term: FloatArray,
) -> FloatArray:
    """One pass over some terms, giving each its best hyperparameters with the others' held."""
    theta, covariance = theta.copy(), None
    for slot in slots:
        if slot.thetas.stop == slot.first_theta or slot.width == 0:
            continue
        if covariance is None:
            covariance = inverse_from(factorize(curvature + prior.precision(theta)))
        # This term's own curvature is S = Σ⁻¹ - P on its block; this form does not cancel.
        own = slot.weights
        regression = inverse_from(factorize(covariance[own, own])) @ covariance[own]
        alone = regression @ curvature[:, own]
        found = _climb(prior, slot, theta, (alone + alone.T) / 2, regression @ linear_term)
        if not np.array_equal(found, theta[slot.thetas]):
            theta[slot.thetas], covariance = found, None
    return theta


def _climb(
    prior: GaussianPrior,
    slot: Slot,
    theta: FloatArray,
    curvature: FloatArray,
    linear_term: FloatArray,
) -> FloatArray:
    """Walk the kernel's grid uphill; one eigendecomposition a node serves every amplitude."""
    learns_amplitude = slot.thetas.stop > slot.first_theta + slot.axes
    deviates = AMPLITUDE_GRID[::_STRIDE] if learns_amplitude else np.zeros(1)
    variances = np.exp(2 * slot.log_amplitudes[::_STRIDE][: deviates.size, None])

    @functools.cache
    def height(node: tuple[int, ...]) -> tuple[float, float]:
        white, white_linear = curvature, linear_term
        if slot.axes:
            factor = linalg.block_diag(*[prior.factor(slot, node)] * len(slot.outputs))
            white, white_linear = factor.T @ curvature @ factor, factor.T @ linear_term
        values, vectors = np.linalg.eigh(white)
        # Directions that the data do not touch have a linear term that is only rounding error.
        touched = values > 1e-12 * max(values[-1], 0.0)
        growth = 1 + variances * values[touched]
        fits = variances * (white_linear @ vectors[:, touched]) ** 2 / growth - np.log(growth)
        totals = 0.5 * (fits.sum(axis=1) - deviates**2 - np.sum(slot.grid[list(node)] ** 2))
        return float(totals.max()), float(deviates[totals.argmax()])

    def beside(node: tuple[int, ...], axis: int) -> list[tuple[int, ...]]:
        places = sorted({node[axis] - 1, node[axis] + 1} & set(range(slot.grid.size)))
        return [(*node[:axis], place, *node[axis + 1 :]) for place in places]

    node = tuple(slot.node(theta).tolist())
    # Structure much finer than the length scale gives no slope to follow, so look there directly.
    if learns_amplitude and height(node)[1] < 0:
        node = max(node, (0,) * slot.axes, key=height)
    for _ in range(slot.grid.size):
        before = node
        if slot.width >= _THREADED_WIDTH:
            near = [moved for axis in range(slot.axes) for moved in beside(node, axis)]
            list(in_threads(height, [node, *near]))  # fills the cache
        for axis in range(slot.axes):
            for moved in beside(node, axis):
                if height(moved)[0] > height(node)[0]:
                    node = moved
                    break
        if node == before:
            break
    return np.array([*slot.grid[list(node)], *[height(node)[1]] * learns_amplitude])

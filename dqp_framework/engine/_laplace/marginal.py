"""The hyperparameters' posterior under a quadratic log likelihood: its mode, and draws."""

import functools
from collections.abc import Iterable

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._threads import in_threads
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.gaussian_prior import GaussianPrior
from dqp_framework.engine._model.slots import AMPLITUDE_GRID, Slot

_STRIDE = 4
_THREADED_WIDTH = 90
# Draws use no more nodes than would hold this many weights, and none this far below the best.
_FLOODED_WEIGHTS, _NEGLIGIBLE = 700, 3.0

Node = tuple[int, ...]


def best_theta(
    prior: GaussianPrior,
    slots: list[Slot],
    theta: FloatArray,
    curvature: FloatArray,
    linear_term: FloatArray,
) -> FloatArray:
    """One pass over some terms, giving each its best hyperparameters with the others' held."""
    theta = theta.copy()
    covariance = None
    for slot in _learning(slots):
        if covariance is None:
            covariance = inverse_from(factorize(curvature + prior.precision(theta)))
        before = prior.block(slot, theta)
        theta[slot.thetas] = _Marginal(prior, slot, covariance, curvature, linear_term).climb(theta)
        covariance = _updated(covariance, slot.weights, prior.block(slot, theta) - before)
    return theta


def theta_draws(
    prior: GaussianPrior,
    theta: FloatArray,
    curvature: FloatArray,
    linear_term: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """By draw, each term's hyperparameters from their law with the others' held at ``theta``."""
    draws = np.tile(theta, (count, 1))
    covariance = inverse_from(factorize(curvature + prior.precision(theta)))
    for slot in _learning(prior.bound.slots):
        marginal = _Marginal(prior, slot, covariance, curvature, linear_term)
        draws[:, slot.thetas] = marginal.draw(theta, count, rng)
    return draws


def _learning(slots: Iterable[Slot]) -> list[Slot]:
    return [slot for slot in slots if slot.thetas.stop > slot.first_theta and slot.width]


def _updated(covariance: FloatArray, own: slice, added: FloatArray) -> FloatArray | None:
    """The covariance once one block of its inverse has grown; ``None`` if digits would be lost."""
    if not added.any():
        return covariance
    core = np.eye(len(added)) + added @ covariance[own, own]
    if not 1e-3 < np.abs(np.diag(core)).min() <= np.abs(core).max() < 1e3:
        return None
    return covariance - covariance[:, own] @ np.linalg.solve(core, added @ covariance[own])


class _Marginal:
    """The log posterior of one term's hyperparameters, with all weights integrated out.

    One eigendecomposition at a node of the kernel's grid serves every amplitude.
    """

    def __init__(
        self,
        prior: GaussianPrior,
        slot: Slot,
        covariance: FloatArray,
        curvature: FloatArray,
        linear_term: FloatArray,
    ) -> None:
        # This term's own curvature is S = Σ⁻¹ - P on its block; this form does not cancel.
        own = slot.weights
        regression = inverse_from(factorize(covariance[own, own])) @ covariance[own]
        alone = regression @ curvature[:, own]
        self.curvature, self.linear_term = (alone + alone.T) / 2, regression @ linear_term
        self.prior, self.slot = prior, slot
        self.learns_amplitude = slot.thetas.stop > slot.first_theta + slot.axes
        self.deviates = AMPLITUDE_GRID[::_STRIDE] if self.learns_amplitude else np.zeros(1)
        self.variances = np.exp(2 * slot.log_amplitudes[::_STRIDE][: self.deviates.size, None])
        self.heights = functools.cache(self._heights)

    def _heights(self, node: Node) -> FloatArray:
        """At each amplitude."""
        slot, white, white_linear = self.slot, self.curvature, self.linear_term
        if slot.axes:
            factor = linalg.block_diag(*[self.prior.factor(slot, node)] * slot.copies)
            white, white_linear = factor.T @ white @ factor, factor.T @ white_linear
        values, vectors = np.linalg.eigh(white)
        # Directions that the data do not touch have a linear term that is only rounding error.
        touched = values > 1e-12 * max(values[-1], 0.0)
        growth = 1 + self.variances * values[touched]
        fits = self.variances * (white_linear @ vectors[:, touched]) ** 2 / growth - np.log(growth)
        return 0.5 * (fits.sum(axis=1) - self.deviates**2 - np.sum(slot.grid[list(node)] ** 2))  # type: ignore[no-any-return]

    def _height(self, node: Node) -> float:
        return float(self.heights(node).max())

    def _beside(self, node: Node, axis: int) -> list[Node]:
        places = sorted({node[axis] - 1, node[axis] + 1} & set(range(self.slot.grid.size)))
        return [(*node[:axis], place, *node[axis + 1 :]) for place in places]

    def _theta(self, node: Node, amplitude: int) -> list[float]:
        return [*self.slot.grid[list(node)], *[self.deviates[amplitude]] * self.learns_amplitude]

    def climb(self, theta: FloatArray) -> list[float]:
        """Walk the kernel's grid uphill."""
        slot, node = self.slot, tuple(self.slot.node(theta).tolist())
        # Structure much finer than the length scale gives no slope to follow, so look there too.
        if self.deviates[self.heights(node).argmax()] < 0:
            node = max(node, (0,) * slot.axes, key=self._height)
        for _ in range(slot.grid.size):
            before = node
            if slot.width >= _THREADED_WIDTH:
                near = [moved for axis in range(slot.axes) for moved in self._beside(node, axis)]
                list(in_threads(self.heights, [node, *near]))  # fills the cache
            for axis in range(slot.axes):
                higher = (
                    n for n in self._beside(node, axis) if self._height(n) > self._height(node)
                )
                node = next(higher, node)
            if node == before:
                break
        return self._theta(node, int(self.heights(node).argmax()))

    def draw(self, theta: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """A stratified sample, from the nodes that a flood from ``theta``'s reaches first."""
        nodes = [tuple(self.slot.node(theta).tolist())]
        waiting = nodes.copy()
        while waiting and len(nodes) * self.slot.width < _FLOODED_WEIGHTS:
            waiting.remove(node := max(waiting, key=self._height))
            if self._height(node) < max(map(self._height, nodes)) - _NEGLIGIBLE:
                break
            near = (n for axis in range(self.slot.axes) for n in self._beside(node, axis))
            fresh = [n for n in near if n not in nodes]
            nodes, waiting = nodes + fresh, waiting + fresh
        heights = np.array([self.heights(node) for node in nodes]).T
        shares = np.cumsum(np.exp(heights - heights.max()))
        picks = np.searchsorted(shares, (rng.permutation(count) + 0.5) / count * shares[-1])
        places = zip(*np.divmod(picks, len(nodes)), strict=True)
        return np.array([self._theta(nodes[node], amplitude) for amplitude, node in places])

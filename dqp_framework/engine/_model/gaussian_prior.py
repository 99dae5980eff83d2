"""The prior of the weights and hyperparameters, in NumPy."""

import functools
import itertools

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._limits import MAX_JOINT_WEIGHTS, check_memory
from dqp_framework.engine._compiled.weight_prior import TERM, WeightPrior
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.slots import AMPLITUDE_GRID, Slot, Slotted

# Added to a tabulated covariance, whose weights have variance near 1, to keep it invertible.
_FLOOR = 1e-6


class GaussianPrior:
    """Standard normal hyperparameters ``θ``, and zero-mean Gaussian weights given ``θ``."""

    def __init__(self, bound: Slotted) -> None:
        self.bound = bound
        self._factors: dict[tuple[object, ...], FloatArray] = {}
        self._precisions: dict[tuple[object, ...], FloatArray] = {}

    def factor(self, slot: Slot, node: tuple[int, ...]) -> FloatArray:
        """The Cholesky factor of one copy's covariance at a grid node, at amplitude 1."""
        if not slot.axes:
            return np.eye(slot.width)
        key = (slot.name, *node)
        if key not in self._factors:
            covariance = slot.term.basis.covariance(slot.grid[list(node)].tolist())
            self._factors[key] = factorize(covariance + _FLOOR * np.eye(slot.width))
        return self._factors[key]

    def _precision(self, slot: Slot, node: tuple[int, ...]) -> FloatArray:
        key = (slot.name, *node)
        if key not in self._precisions:
            self._precisions[key] = inverse_from(self.factor(slot, node))
        return self._precisions[key]

    def block(self, slot: Slot, theta: FloatArray) -> FloatArray:
        """The precision matrix of one term's weights."""
        copies, strength = slot.copies, slot.amplitude(theta) ** -2
        if not slot.axes:
            return strength * np.eye(copies * slot.width)
        one = strength * self._precision(slot, tuple(slot.node(theta)))
        return one if copies == 1 else linalg.block_diag(*[one] * copies)

    def precision(self, theta: FloatArray, size: int | None = None) -> FloatArray:
        """The precision matrix of all weights, or of the terms within the first ``size``."""
        matrix = np.eye(self.bound.size if size is None else size)
        for slot in (slot for slot in self.bound.slots if slot.weights.stop <= len(matrix)):
            matrix[slot.weights, slot.weights] = self.block(slot, theta)
        return matrix

    def innovations(self, slot: Slot, theta: FloatArray, weights: FloatArray) -> FloatArray:
        """What the earlier weights of a one-copy term leave unpredicted of each, along axis 0."""
        factor = self.factor(slot, tuple(slot.node(theta)))
        return linalg.solve_triangular(factor, weights[slot.weights], lower=True)

    def log_density(self, weights: FloatArray, theta: FloatArray) -> float:
        """The joint log density, up to a constant."""
        shapes = weights[: len(self.bound.shapes)]
        total = -0.5 * (theta @ theta + shapes @ shapes)
        for slot in self.bound.slots:
            white = weights[slot.weights].reshape(slot.copies, slot.width).T
            log_spread = slot.width * np.log(slot.amplitude(theta))
            if slot.axes:
                factor = self.factor(slot, tuple(slot.node(theta)))
                white = linalg.solve_triangular(factor, white, lower=True, check_finite=False)
                log_spread += np.log(np.diag(factor)).sum()
            total -= 0.5 * np.sum((white / slot.amplitude(theta)) ** 2)
            total -= slot.copies * log_spread
        return float(total)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Weights and hyperparameters by draw.

        Each copy of each term has its own stream, so a deeper pyramid keeps the same upper splits.
        """
        bound, root = self.bound, int(rng.integers(2**63))
        weights, theta = np.empty((count, bound.size)), np.empty((count, bound.thetas))
        weights[:, : len(bound.shapes)] = rng.normal(size=(count, len(bound.shapes)))
        for number, slot in enumerate(bound.slots):
            stream = np.random.default_rng([root, number])
            theta[:, slot.thetas] = stream.normal(size=theta[:, slot.thetas].shape)
            white = np.empty((count, slot.copies, slot.width))
            for copy in range(slot.copies):
                white[:, copy] = stream.normal(size=(count, slot.width))
            if slot.axes:
                for draw, node in enumerate(slot.node(theta)):
                    white[draw] = white[draw] @ self.factor(slot, tuple(node)).T
            weights[:, slot.weights] = white.reshape(count, -1) * slot.amplitude(theta)[:, None]
        return weights, theta

    @functools.cached_property
    def compiled(self) -> WeightPrior:
        """The prior as arrays, with every node of every grid."""
        slots = self.bound.slots
        check_memory(
            3 * sum(slot.grid.size**slot.axes * slot.width**2 for slot in slots if slot.axes),
            "The weights' covariances at every value of the learned kernel parameters",
            'Lower the rank, fix a length scale, or use sampler="laplace", which takes only up to '
            f"{MAX_JOINT_WEIGHTS:,} weights.",
        )
        rows, entries = [], 0
        precisions = [np.empty(0)]
        log_determinants: list[float] = []
        for slot in slots:
            thetas, nodes = slot.thetas.stop - slot.first_theta, slot.grid.size
            place = (slot.start, slot.width, slot.copies, slot.first_theta, thetas)
            rows.append((*place, slot.axes, nodes, len(log_determinants), entries))
            for node in itertools.product(range(nodes), repeat=slot.axes) if slot.axes else ():
                precisions.append(self._precision(slot, node).ravel())
                log_determinants.append(-2 * np.log(np.diag(self.factor(slot, node))).sum())
                entries += slot.width**2
        return WeightPrior(
            np.array(rows, dtype=TERM),
            np.array([slot.log_amplitudes for slot in slots]).reshape(-1, AMPLITUDE_GRID.size),
            np.concatenate(precisions),
            np.array(log_determinants, dtype=float),
        )

"""Climbing toward the mode of the weights, at given hyperparameters."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._model.factors import solve_with
from dqp_framework.engine._model.target import Target

# The most that a first step may change the log scale, a latent or a shape at a typical row.
_TRUSTED = 0.7


class Point(NamedTuple):
    """Weights, with their log likelihood and its gradient."""

    weights: FloatArray
    value: float
    gradient: FloatArray

    @classmethod
    def at(cls, target: Target, weights: FloatArray) -> "Point":
        """Evaluate the likelihood."""
        return cls(weights, *target.log_likelihood_and_gradient(weights))


class Penalty(NamedTuple):
    """``tiltᵀw - wᵀ precision w / 2``, added to the log likelihood."""

    precision: FloatArray
    tilt: FloatArray

    def height(self, point: Point) -> float:
        return float(
            point.value + point.weights @ (self.tilt - 0.5 * self.precision @ point.weights)
        )

    def slope(self, point: Point) -> FloatArray:
        return point.gradient + self.tilt - self.precision @ point.weights


def climb(target: Target, start: Point, penalty: Penalty, factor: FloatArray) -> Point:
    """A few quasi-Newton steps toward the mode, in coordinates whitened by ``factor``.

    SciPy takes them, by the method of Byrd, Lu, Nocedal and Zhu (1995), "A limited memory algorithm
    for bound constrained optimization".
    """

    solve = functools.partial(solve_with, factor)
    # L-BFGS-B's first step has length 1, so scale the trusted part of Newton's step to that.
    newton = float(np.linalg.norm(solve(penalty.slope(start), False)))
    if not 1e-3 < newton < np.inf:
        return start
    length = newton * _trusted_share(target, solve(solve(penalty.slope(start), False), True))
    best, base = start, penalty.height(start)

    def loss(position: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best
        point = start
        if position.any():
            weights = start.weights + length * solve(position, True)
            point = Point.at(target, weights)
        height, slope = penalty.height(point), -solve(penalty.slope(point), False) / newton
        if not (height > base - 10 * newton * length and np.isfinite(slope).all()):
            return 10.0, 40 * position / (position @ position)  # steers the line search back
        if height > penalty.height(best):
            best = point
        return (base - height) / (newton * length), slope

    # A last gain this small leaves each weight within a tenth of its spread of the mode.
    enough = (0.1 + target.size / 300) / (newton * length)
    options = {"maxfun": 10, "maxiter": 8, "ftol": enough, "gtol": 0.0, "maxls": 30}
    optimize.minimize(loss, np.zeros(target.size), jac=True, method="L-BFGS-B", options=options)
    return best


def _trusted_share(target: Target, step: FloatArray) -> float:
    """How much of a step the quadratic approximation can be trusted for.

    Only the trend acts linearly, so only the other changes count.
    """
    some = target.additive.take(slice(0, None, target.predictors.size // 200 + 1))
    origin, moved = np.moveaxis(some.forward(np.stack([0 * step, step]))[1:], 1, 0)
    changes = [
        *np.sqrt(np.mean((moved - origin) ** 2, axis=1)),
        *abs(step[: len(target.bound.shapes)]),
    ]
    return float(_TRUSTED / max(*changes, _TRUSTED))

"""A Gaussian stand-in for the log likelihood, and the Laplace approximation built on it.

The stand-in is ``bᵀw - wᵀHw / 2``. With it the weights can be integrated out, which is how the
hyperparameters are chosen: their joint mode with the weights would collapse every amplitude.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._limits import MAX_JOINT_WEIGHTS, describe_bytes
from dqp_framework.engine._factors import factorize, inverse_from
from dqp_framework.engine._information import information
from dqp_framework.engine._marginal import best_theta
from dqp_framework.engine._target import Target

_FIRST_ROWS = 6000
_GROWTH = 12


class Approximation(NamedTuple):
    """The mode of the weights at the best hyperparameters, and the stand-in around it."""

    weights: FloatArray
    theta: FloatArray
    curvature: FloatArray
    """``H``."""
    pull: FloatArray
    """``b``."""
    log_evidence: float
    settled: bool
    """Whether the search ended because nothing more was to be gained."""


def approximate(target: Target) -> Approximation:
    """Laplace's approximation to a posterior whose fill is smooth."""
    if "approximation" not in target.cache:
        if target.size > MAX_JOINT_WEIGHTS:
            raise ModelError(
                f"The model has {target.size:,} weights, and their joint covariance would need "
                f"{describe_bytes(64 * target.size**2)} to work with; the limit is "
                f"{MAX_JOINT_WEIGHTS:,} weights. Lower the rank of the process, merge rare "
                'categories, or use sampler="slice".'
            )
        with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
            target.cache["approximation"] = _approximate(target)
    return target.cache["approximation"]  # type: ignore[no-any-return]


def _approximate(target: Target) -> Approximation:
    rows = target.predictors.size
    if rows > 2 * _FIRST_ROWS:
        count = max(_FIRST_ROWS, rows // _GROWTH)
        some = np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
        start = _approximate(target.take(some))
        return _search(target, start.weights, start.theta, warm=True)
    theta = np.zeros(target.thetas)
    for slot in target.bound.slots:
        theta[slot.first_theta + slot.axes : slot.thetas.stop] = (
            0.7  # every term starts switched on
        )
    return _search(target, np.zeros(target.size), theta, warm=False)


class _Point(NamedTuple):
    weights: FloatArray
    value: float
    gradient: FloatArray


class _Penalty(NamedTuple):
    """``tiltᵀw - wᵀ precision w / 2``, added to the log likelihood."""

    precision: FloatArray
    tilt: FloatArray

    def height(self, point: _Point) -> float:
        return float(
            point.value + point.weights @ (self.tilt - 0.5 * self.precision @ point.weights)
        )

    def slope(self, point: _Point) -> FloatArray:
        return point.gradient + self.tilt - self.precision @ point.weights


def _search(target: Target, weights: FloatArray, theta: FloatArray, warm: bool) -> Approximation:
    """Alternate between the hyperparameters and the weights until neither gains."""
    prior, mean_log_scale = target.prior, _mean_log_scale(target)
    trend = [
        i for s in target.bound.slots if s.role == "trend" for i in range(s.start, s.weights.stop)
    ]
    point = _Point(weights, *target.log_likelihood_and_gradient(weights))
    tolerance = 0.5 + 1e-4 * min(target.predictors.size, 200_000)
    evidence, settled = -np.inf, False
    for iteration in range(40):
        curvature = information(target, point.weights, quick=True)
        if warm or iteration > 1:
            theta = best_theta(prior, theta, curvature, curvature @ point.weights + point.gradient)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        # At the joint mode the trend overfits and the scale collapses. Integrating the trend out
        # adds its degrees of freedom times the log scale, as in restricted maximum likelihood.
        freedom = np.sum(inverse_from(factor)[trend] * curvature[trend])
        penalty = _Penalty(precision, min(freedom, target.rows.weights.sum()) * mean_log_scale)
        before, previous = penalty.height(point), evidence
        point = _climb(target, point, penalty, factor)
        evidence = (
            point.value + prior.log_density(point.weights, theta) - np.log(np.diag(factor)).sum()
        )
        change = min(penalty.height(point) - before, abs(evidence - previous))
        if settled := (warm or iteration > 1) and change < tolerance:
            break
    curvature = information(target, point.weights)
    pull = curvature @ point.weights + point.gradient
    return Approximation(point.weights, theta, curvature, pull, evidence, settled)


def _mean_log_scale(target: Target) -> FloatArray:
    """The gradient of the rows' mean log scale in the weights."""
    out, shares = np.zeros(target.size), target.rows.weights / target.rows.weights.sum()
    for slot, design in zip(target.bound.slots, target.channels.designs, strict=True):
        if slot.role == "scale":
            out[slot.weights] = design.from_rows(shares) @ design.values
    return out


def _climb(target: Target, start: _Point, penalty: _Penalty, factor: FloatArray) -> _Point:
    """A few quasi-Newton steps toward the mode, in coordinates that the stand-in makes round."""

    def solve(vector: FloatArray, transposed: bool) -> FloatArray:
        return linalg.blas.dtrsv(factor.T, vector, trans=not transposed) if vector.size else vector

    # L-BFGS-B's first step has length 1, so scale Newton's step to that.
    newton = float(np.linalg.norm(solve(penalty.slope(start), False)))
    if not 1e-3 < newton < np.inf:
        return start
    best, base = start, penalty.height(start)

    def loss(position: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best
        point = start
        if position.any():
            weights = start.weights + newton * solve(position, True)
            point = _Point(weights, *target.log_likelihood_and_gradient(weights))
        height, slope = penalty.height(point), -solve(penalty.slope(point), False) / newton
        if not (height > base - 10 * newton**2 and np.isfinite(slope).all()):
            return 10.0, 40 * position / (position @ position)  # steers the line search back
        if height > penalty.height(best):
            best = point
        return (base - height) / newton**2, slope

    # A last gain this small leaves each weight within a tenth of its spread of the mode.
    enough = (0.1 + target.size / 300) / newton**2
    options = {"maxfun": 10, "maxiter": 8, "ftol": enough, "gtol": 0.0, "maxls": 30}
    optimize.minimize(loss, np.zeros(target.size), jac=True, method="L-BFGS-B", options=options)
    return best

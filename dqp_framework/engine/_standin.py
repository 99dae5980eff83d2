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
from dqp_framework.engine._information import information
from dqp_framework.engine._likelihood import Workspace, new_workspace
from dqp_framework.engine._marginal import best_theta, factorize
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


def _search(target: Target, weights: FloatArray, theta: FloatArray, warm: bool) -> Approximation:
    """Alternate between the hyperparameters and the weights until neither gains."""
    work, prior = new_workspace(target.by_row), target.prior
    value, gradient = target.log_likelihood_and_gradient(weights, work)
    tolerance = 0.5 + 1e-4 * min(target.predictors.size, 200_000)
    evidence, settled = -np.inf, False
    for iteration in range(40):
        curvature = information(target, weights, quick=True)
        if warm or iteration > 1:
            theta = best_theta(prior, theta, curvature, curvature @ weights + gradient)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        before = value - 0.5 * weights @ precision @ weights
        weights, value, gradient = _climb(target, work, weights, value, gradient, precision, factor)
        gain = value - 0.5 * weights @ precision @ weights - before
        previous = evidence
        evidence = value + prior.log_density(weights, theta) - np.log(np.diag(factor)).sum()
        if (warm or iteration > 1) and (gain < tolerance or abs(evidence - previous) < tolerance):
            settled = True
            break
    curvature = information(target, weights)
    return Approximation(
        weights, theta, curvature, curvature @ weights + gradient, evidence, settled
    )


def _climb(
    target: Target,
    work: Workspace,
    weights: FloatArray,
    value: float,
    gradient: FloatArray,
    precision: FloatArray,
    factor: FloatArray,
) -> tuple[FloatArray, float, FloatArray]:
    """A few quasi-Newton steps toward the mode, in coordinates that the stand-in makes round."""

    def solve(vector: FloatArray, transposed: bool) -> FloatArray:
        return linalg.blas.dtrsv(factor.T, vector, trans=not transposed) if vector.size else vector

    # L-BFGS-B's first step has length 1, so scale Newton's step to that.
    newton = float(np.linalg.norm(solve(gradient - precision @ weights, False)))
    if not 1e-3 < newton < np.inf:
        return weights, value, gradient
    start = best = (value - 0.5 * weights @ precision @ weights, weights, value, gradient)

    def loss(position: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best
        trial, trial_value, trial_gradient = start[1:]
        if position.any():
            trial = weights + newton * solve(position, True)
            trial_value, trial_gradient = target.log_likelihood_and_gradient(trial, work)
        total = trial_value - 0.5 * trial @ precision @ trial
        slope = -solve(trial_gradient - precision @ trial, False) / newton
        if not (total > start[0] - 10 * newton**2 and np.isfinite(slope).all()):
            return 10.0, 40 * position / (position @ position)  # steers the line search back
        if total > best[0]:
            best = (total, trial, trial_value, trial_gradient)
        return (start[0] - total) / newton**2, slope

    options = {"maxfun": 10, "maxiter": 8, "ftol": 0.1 / newton**2, "gtol": 0.0, "maxls": 30}
    optimize.minimize(loss, np.zeros(weights.size), jac=True, method="L-BFGS-B", options=options)
    return best[1:]

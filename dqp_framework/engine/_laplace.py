"""A quadratic approximation of the log likelihood, and the Laplace approximation built on it.

The quadratic is ``bᵀw - wᵀHw / 2``. With it the weights can be integrated out, which is how the
hyperparameters are chosen: their joint mode with the weights would collapse every amplitude.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._limits import MAX_JOINT_WEIGHTS, describe_bytes
from dqp_framework.engine._factors import factorize, inverse_from
from dqp_framework.engine._information import information
from dqp_framework.engine._marginal import best_theta
from dqp_framework.engine._mode import Penalty, Point, climb
from dqp_framework.engine._target import Target

_FIRST_ROWS = 6000
_GROWTH = 12
_MOST_ROUNDS = 30
_HELD = 1e9  # a precision that keeps a weight at zero


class Approximation(NamedTuple):
    """The weights' mode at the best hyperparameters, and the quadratic approximation there."""

    weights: FloatArray
    theta: FloatArray
    curvature: FloatArray
    """The matrix ``H`` of the approximation ``bᵀw - wᵀHw / 2`` of the log likelihood."""
    pull: FloatArray
    """Its linear term ``b``."""
    log_evidence: float
    """The approximate log density of the data at ``theta``, with the weights integrated out."""
    settled: bool
    """Whether the search ended because nothing more was to be gained."""


Start = tuple[FloatArray, FloatArray]


def approximate(target: Target, start: Start | None = None) -> Approximation:
    """Laplace's approximation to a posterior whose fill is smooth. A target remembers it.

    ``start`` gives weights and hyperparameters that are already near the answer.
    """
    if "approximation" not in target.cache:
        if target.size > MAX_JOINT_WEIGHTS:
            raise ModelError(
                f"The model has {target.size:,} weights, and their joint covariance would need "
                f"{describe_bytes(64 * target.size**2)} to work with; the limit is "
                f"{MAX_JOINT_WEIGHTS:,} weights. Lower the rank of the process, merge rare "
                'categories, or use sampler="slice".'
            )
        with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
            point, theta, evidence, settled = _search(target, start or _first_guess(target))
            curvature = information(target, point.weights)
        linear_term = curvature @ point.weights + point.gradient
        found = Approximation(point.weights, theta, curvature, linear_term, evidence, settled)
        target.cache["approximation"] = found
    return target.cache["approximation"]  # type: ignore[no-any-return]


def _first_guess(target: Target) -> Start:
    """From a sample of large data. Else from a fit with the pyramids held at their centre.

    Left free from the start, the pyramids would take on the work of the trend and the scale.
    """
    rows = target.predictors.size
    if rows > 2 * _FIRST_ROWS:
        count = max(_FIRST_ROWS, rows // _GROWTH)
        sample = target.take(np.sort(np.random.default_rng(0).choice(rows, count, replace=False)))
        point, theta, _, _ = _search(sample, _first_guess(sample))
        return point.weights, theta
    theta = np.zeros(target.thetas)
    for slot in target.bound.slots:
        if slot.role != "latent":
            theta[slot.first_theta + slot.axes : slot.thetas.stop] = 0.7  # start switched on
    point, theta, _, _ = _search(target, (np.zeros(target.size), theta), cold=True)
    return point.weights, theta


def _search(
    target: Target, start: Start, cold: bool = False
) -> tuple[Point, FloatArray, float, bool]:
    """Alternate between the hyperparameters and the weights while the evidence grows."""
    prior, mean_log_scale, slots = target.prior, _mean_log_scale(target), target.bound.slots
    free = [slot for slot in slots if not (cold and slot.role == "latent")]
    trend, held = np.zeros((2, target.size), dtype=bool)
    for slot in slots:
        trend[slot.weights], held[slot.weights] = slot.role == "trend", slot not in free
    point, theta = Point.at(target, start[0]), start[1]
    tolerance = 0.5 + target.size / 200 + 1e-4 * min(target.predictors.size, 200_000)
    best, arrived, setbacks = (point, theta, -np.inf), not cold, 0
    for _ in range(_MOST_ROUNDS):
        curvature = information(target, point.weights, quick=True) + np.diag(_HELD * held)
        linear_term, before = curvature @ point.weights + point.gradient, theta
        if arrived:
            theta = best_theta(prior, free, theta, curvature, linear_term)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        # At the joint mode the trend overfits and the scale collapses. Integrating the trend out
        # adds its degrees of freedom times the log scale, as in restricted maximum likelihood.
        freedom = min(
            np.sum(inverse_from(factor)[trend] * curvature[trend]), target.rows.weights.sum()
        )
        penalty = Penalty(precision + np.diag(_HELD * held), freedom * mean_log_scale)
        if not np.array_equal(theta, before):
            # Shrink what the new prior no longer allows, and leave the rest to the climb.
            lost = (precision - prior.precision(before)) @ point.weights
            shrunk = Point.at(target, point.weights - linalg.cho_solve((factor, True), lost))
            point = max(point, shrunk, key=lambda p: np.nan_to_num(penalty.height(p), nan=-np.inf))
        height, point = penalty.height(point), climb(target, point, penalty, factor)
        gain = penalty.height(point) - height
        if not arrived:
            arrived = gain < 0.1 * target.rows.weights.sum()
            best = (point, theta, -np.inf)
            continue
        evidence = (
            point.value + prior.log_density(point.weights, theta) - np.log(np.diag(factor)).sum()
        )
        setbacks = 0 if evidence > best[2] + tolerance else setbacks + 1
        best = (point, theta, evidence) if evidence > best[2] else best
        if gain < tolerance or setbacks == 2:
            return (*best, True)
    return (*best, False)


def _mean_log_scale(target: Target) -> FloatArray:
    """The gradient of the rows' mean log scale in the weights."""
    out, shares = np.zeros(target.size), target.rows.weights / target.rows.weights.sum()
    for slot, design in zip(target.bound.slots, target.additive.designs, strict=True):
        if slot.role == "scale":
            out[slot.weights] = design.from_rows(shares) @ design.values
    return out

"""A quadratic approximation of the log likelihood, and the Laplace approximation built on it.

The quadratic is ``bᵀw - wᵀHw / 2``. With it the weights can be integrated out, which is how the
hyperparameters are chosen: their joint mode with the weights would collapse every amplitude.
See Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning", sections 3.4 and 5.5.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import clock, out_of_time
from dqp_framework._errors import ModelError
from dqp_framework._limits import MAX_JOINT_WEIGHTS, describe_bytes
from dqp_framework.engine._laplace.information import QUICK_ROWS, information, informative_rows
from dqp_framework.engine._laplace.marginal import best_theta
from dqp_framework.engine._laplace.mode import Penalty, Point, climb
from dqp_framework.engine._model.approximation import Approximation
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.target import Target

_FIRST_ROWS = 6000
_GROWTH = 12
_MOST_ROUNDS = 30
_STAGE = "the search for the mode"
_HELD = 1e9  # a precision that keeps a weight at zero


Start = tuple[FloatArray, FloatArray]


def approximate(target: Target, start: Start | None = None) -> Approximation:
    """Laplace's approximation to a posterior whose fill is smooth. A target remembers it.

    ``start`` gives weights and hyperparameters that are already near the answer.
    """
    if target.approximation is None:
        _check_size(target)
        with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
            start = target.start = start or _first_guess(target)
            point, theta, evidence, settled = _search(target, start)
            point = _no_worse(target, point, start[0], theta)
            curvature = information(target, point.weights)
        linear_term = curvature @ point.weights + point.gradient
        target.approximation = Approximation(
            point.weights, theta, curvature, linear_term, evidence, settled
        )
    return target.approximation


def _no_worse(target: Target, found: Point, start: FloatArray, theta: FloatArray) -> Point:
    """The more probable of the weights that were found and those that the search began with."""
    height = found.value + target.prior.log_density(found.weights, theta)
    return Point.at(target, start) if target.log_density(start, theta) > height else found


def _check_size(target: Target) -> None:
    """Every built-in sampler comes through here, and can leave out only the latents' weights."""
    shapes, slots = len(target.bound.shapes), target.bound.slots
    rowwise = shapes + sum(slot.width for slot in slots if slot.role != "latent")
    if rowwise > MAX_JOINT_WEIGHTS:
        raise ModelError(
            f"The trend, the scale and the response's shape have {rowwise:,} weights, and no "
            f"built-in sampler takes more than {MAX_JOINT_WEIGHTS:,} of those. Merge rare "
            "categories, lower a rank, or fit parts of the data separately with fit_groups."
        )
    if target.size > MAX_JOINT_WEIGHTS:
        raise ModelError(
            f"The model has {target.size:,} weights, and their joint covariance would need "
            f"{describe_bytes(64 * target.size**2)} to work with; the limit is "
            f"{MAX_JOINT_WEIGHTS:,} weights. Lower the rank of the process, or use "
            'sampler="slice".'
        )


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
    """Alternate between the hyperparameters and the weights while the evidence grows.

    A ``cold`` search starts far from the data, and holds the latents at zero.

    Returns:
        The best round's weights, hyperparameters and log evidence, and whether the search settled.
    """
    search, rounds = _Search(target, cold), iter(range(_MOST_ROUNDS))
    now = _Round(Point.at(target, start[0]), start[1], -np.inf, np.inf)
    # Far from the mode the quadratic would mislead the hyperparameters, so the weights go first.
    for _ in rounds if cold else ():
        now = search.round(now, learn_theta=False)
        if now.gain < 0.1 * target.rows.weights.sum() or out_of_time(_STAGE):
            break
    # The evidence is noisier with more weights and more rows, and smaller changes mean nothing.
    tolerance = 0.5 + target.size / 200 + 1e-4 * min(target.predictors.size, 200_000)
    best, setbacks = now._replace(evidence=-np.inf), 0
    for _ in rounds:
        if out_of_time(_STAGE, search.seconds):
            break
        now = search.round(now, learn_theta=True)
        # The quadratic changes with the weights, so the evidence can fall and rounds can cycle.
        setbacks = 0 if now.evidence > best.evidence + tolerance else setbacks + 1
        best = now if now.evidence > best.evidence else best
        if now.gain < tolerance or setbacks == 2:
            return best.point, best.theta, best.evidence, True
    return best.point, best.theta, best.evidence, False


class _Round(NamedTuple):
    """Where a round of the search ended, and how far its weights climbed."""

    point: Point
    theta: FloatArray
    evidence: float
    gain: float


class _Search:
    """The steps of a round, and what all rounds share."""

    def __init__(self, target: Target, hold_latents: bool) -> None:
        self.target, self.sample = target, informative_rows(target, QUICK_ROWS)
        self.free = [s for s in target.bound.slots if not (hold_latents and s.role == "latent")]
        self.seconds = 0.0
        """How long the last round took."""
        self.in_trend = np.zeros(target.size, dtype=bool)
        self.holding, self.mean_log_scale = np.zeros((2, target.size))
        shares = target.rows.weights / target.rows.weights.sum()
        for slot, design in zip(target.bound.slots, target.additive.designs, strict=True):
            self.in_trend[slot.weights] = slot.role == "trend"
            self.holding[slot.weights] = _HELD * (slot not in self.free)
            if slot.role == "scale":
                self.mean_log_scale[slot.weights] = design.from_rows(shares) @ design.values

    def round(self, last: _Round, learn_theta: bool) -> _Round:
        """Refit the quadratic, choose the hyperparameters under it, and then move the weights."""
        point, theta, prior = last.point, last.theta, self.target.prior
        began = clock()
        curvature, linear_term = self._quadratic_at(point)
        if learn_theta:
            theta = best_theta(prior, self.free, theta, curvature, linear_term)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        penalty = Penalty(precision + np.diag(self.holding), self._scale_tilt(curvature, factor))
        if not np.array_equal(theta, last.theta):
            point = self._shrunk(point, precision - prior.precision(last.theta), penalty, factor)
        top = climb(self.target, point, penalty, factor)
        gain = penalty.height(top) - penalty.height(point)
        self.seconds = clock() - began
        return _Round(top, theta, self._log_evidence(top, theta, factor), gain)

    def _quadratic_at(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """``H`` and ``b``. The gradient is exact, so a rough ``H`` from a sample will do."""
        curvature = information(self.sample, point.weights, quick=True) + np.diag(self.holding)
        return curvature, curvature @ point.weights + point.gradient

    def _scale_tilt(self, curvature: FloatArray, factor: FloatArray) -> FloatArray:
        """The gradient of the trend's degrees of freedom times the rows' mean log scale.

        At the joint mode the trend overfits and the scale collapses. Integrating the trend out
        adds this term, as in restricted maximum likelihood (Patterson and Thompson, 1971,
        "Recovery of inter-block information when block sizes are unequal").
        """
        freedom = np.sum(inverse_from(factor)[self.in_trend] * curvature[self.in_trend])
        return min(freedom, self.target.rows.weights.sum()) * self.mean_log_scale

    def _shrunk(
        self, point: Point, added_precision: FloatArray, penalty: Penalty, factor: FloatArray
    ) -> Point:
        """Newton's step for the change in the prior alone, if it helps.

        A term that was just switched off has weights that its new prior all but forbids. They
        would dominate the climb, which takes only a few steps.
        """
        step = linalg.cho_solve((factor, True), added_precision @ point.weights)
        shrunk = Point.at(self.target, point.weights - step)
        return max(point, shrunk, key=lambda p: np.nan_to_num(penalty.height(p), nan=-np.inf))

    def _log_evidence(self, point: Point, theta: FloatArray, factor: FloatArray) -> float:
        """Laplace's integral over the weights, by which rounds at different ``θ`` compare."""
        joint = point.value + self.target.prior.log_density(point.weights, theta)
        return float(joint - np.log(np.diag(factor)).sum())

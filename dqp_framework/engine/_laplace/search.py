"""A quadratic approximation of the log likelihood, and the Laplace approximation built on it.

The quadratic is ``bᵀw - wᵀHw / 2``. With it the weights can be integrated out, which is how the
hyperparameters are chosen: their joint mode with the weights would collapse every amplitude.
See Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning", sections 3.4 and 5.5.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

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
# A trend whose degrees of freedom are this share of the rows could close in on some of them.
_OVERFITS = 0.2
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
            found, settled = _search(target, start)
            point = found.point
            if found.target is target:
                point = _no_worse(target, point, start[0], found.theta)
            curvature = information(found.target, point.weights)
        linear_term = curvature @ point.weights + point.gradient
        target.approximation = Approximation(
            point.weights, found.theta, curvature, linear_term, found.evidence, settled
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
        found = _search(sample, _first_guess(sample))[0]
        return found.point.weights, found.theta
    theta = np.zeros(target.thetas)
    for slot in target.bound.slots:
        if slot.role != "latent":
            theta[slot.first_theta + slot.axes : slot.thetas.stop] = 0.7  # start switched on
    found = _search(target, (np.zeros(target.size), theta), cold=True)[0]
    return found.point.weights, found.theta


def _search(target: Target, start: Start, cold: bool = False) -> tuple["_Round", bool]:
    """Alternate between the hyperparameters and the weights while the evidence grows.

    A ``cold`` search starts far from the data, and holds the latents at zero.

    Returns:
        The best round, and whether the search settled.
    """
    search, rounds = _Search(target, cold), iter(range(_MOST_ROUNDS))
    now = _Round(Point.at(target, start[0]), start[1], -np.inf, np.inf, target)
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
            return best, True
    return best, False


class _Round(NamedTuple):
    """Where a round of the search ended, and how far its weights climbed."""

    point: Point
    theta: FloatArray
    evidence: float
    gain: float
    target: Target
    """That which the point is of: the posterior, or its average over the trend."""


class _Search:
    """The steps of a round, and what all rounds share."""

    def __init__(self, target: Target, hold_latents: bool) -> None:
        self.target, self.sample = target, informative_rows(target, QUICK_ROWS)
        self.free = [s for s in target.bound.slots if not (hold_latents and s.role == "latent")]
        self.averaging = False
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
        curvature, linear_term = self._quadratic_at(point, last.target)
        if learn_theta:
            theta = best_theta(prior, self.free, theta, curvature, linear_term)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        target, freedom = self._averaged(curvature, inverse_from(factor))
        averaged = target is not self.target
        penalty = Penalty(
            precision + np.diag(self.holding), (not averaged) * freedom * self.mean_log_scale
        )
        point = point if target is last.target else Point.at(target, point.weights)
        if not np.array_equal(theta, last.theta):
            point = _shrunk(target, point, precision - prior.precision(last.theta), penalty, factor)
        top = climb(target, point, penalty, factor)
        gain = penalty.height(top) - penalty.height(point)
        self.seconds = clock() - began
        evidence = self._log_evidence(top, theta, factor) + averaged * freedom / 2
        return _Round(top, theta, evidence, gain, target)

    def _quadratic_at(self, point: Point, target: Target) -> tuple[FloatArray, FloatArray]:
        """``H`` and ``b``. The gradient is exact, so a rough ``H`` from a sample will do."""
        sample = self.sample if target is self.target else target
        curvature = information(sample, point.weights, quick=True) + np.diag(self.holding)
        curvature += target._stiffness
        return curvature, curvature @ point.weights + point.gradient

    def _averaged(self, curvature: FloatArray, covariance: FloatArray) -> tuple[Target, float]:
        """The posterior to climb, and the trend's degrees of freedom.

        At the joint mode the trend overfits and the scale collapses. Integrating the trend out adds
        its freedom times the rows' mean log scale, as in restricted maximum likelihood (Patterson
        and Thompson, 1971, "Recovery of inter-block information when block sizes are unequal").
        With much freedom the shape and a varying scale would overfit too, so each row's likelihood
        is then averaged over its trend's posterior instead, as in variational Bayes.
        """
        target = self.target
        freedom = np.sum(covariance[self.in_trend] * curvature[self.in_trend])
        freedom = min(freedom, total := target.rows.weights.sum())
        self.averaging |= freedom > _OVERFITS * total and target.response.limits is None
        if not self.averaging:
            return target, freedom
        # A site's rows share their normal, so that a weight does what copies of its row would.
        first, site = target.predictors.sites()
        ranks = np.random.default_rng(0).permutation(first.size)[site]
        normals = special.ndtri(0.5 + (ranks + 0.5) / first.size / 2)
        square = np.average(normals**2, weights=target.rows.weights)
        spreads = np.sqrt(target.additive.trend_variances(covariance) / square)
        return target._blurred(np.nan_to_num(normals * spreads)), freedom

    def _log_evidence(self, point: Point, theta: FloatArray, factor: FloatArray) -> float:
        """Laplace's integral over the weights, by which rounds at different ``θ`` compare."""
        joint = point.value + self.target.prior.log_density(point.weights, theta)
        return float(joint - np.log(np.diag(factor)).sum())


def _shrunk(
    target: Target, point: Point, added_precision: FloatArray, penalty: Penalty, factor: FloatArray
) -> Point:
    """Newton's step for the change in the prior alone, if it helps.

    A term that was just switched off has weights that its new prior all but forbids. They would
    dominate the climb, which takes only a few steps.
    """
    step = linalg.cho_solve((factor, True), added_precision @ point.weights)
    shrunk = Point.at(target, point.weights - step)
    return max(point, shrunk, key=lambda p: np.nan_to_num(penalty.height(p), nan=-np.inf))

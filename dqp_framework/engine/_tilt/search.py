"""The mode of a tilt's weights, with the amplitudes that the evidence favours."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._deadline import out_of_time
from dqp_framework.engine._laplace.marginal import best_theta
from dqp_framework.engine._model.factors import factorize
from dqp_framework.engine._model.gaussian_prior import GaussianPrior
from dqp_framework.engine._tilt.likelihood import Point, TiltLikelihood

_MOST_ROUNDS, _MOST_HALVINGS, _HELD_OUT_STEPS = 25, 12, 2
SEARCHED_ROWS = 2500
_SWITCHED_ON = 0.7


class Mode(NamedTuple):
    """Laplace's approximation to a tilt's posterior, given the first stage."""

    likelihood: TiltLikelihood
    point: Point
    theta: FloatArray
    evidence: float
    """The log odds of the tilt against none."""


def find_mode(
    likelihood: TiltLikelihood, near: Mode | None, tolerance: float, rows: int = SEARCHED_ROWS
) -> Mode:
    """Alternate between the amplitudes and Newton's steps, from the terms shared with ``near``.

    So many ``rows`` give each step's curvature.
    """
    tilt, prior = likelihood.tilt, GaussianPrior(likelihood.tilt)
    weights, theta = np.zeros(tilt.size), np.zeros(tilt.thetas)
    known = {slot.name: slot for slot in near.likelihood.tilt.slots} if near else {}
    for slot in tilt.slots:
        theta[slot.first_theta + slot.axes : slot.thetas.stop] = _SWITCHED_ON
        if near and (old := known.get(slot.name)):
            weights[slot.weights] = near.point.weights[old.weights]
            theta[slot.thetas] = near.theta[old.thetas]
    point, gain = likelihood.at(weights), 0.0 if near else np.inf
    best = Mode(likelihood, point, theta, -np.inf)
    for turn in range(_MOST_ROUNDS):
        curvature, gradient = (
            likelihood.curvature(point, rows),
            likelihood.gradient(point),
        )
        linear_term = curvature @ point.weights + gradient
        # Far from the mode the quadratic would mislead the amplitudes, so the weights go first.
        if learning := gain < 5 + 0.01 * likelihood.counts.sum():
            theta = best_theta(prior, list(tilt.slots), theta, curvature, linear_term)
        precision = prior.precision(theta)
        factor = factorize(curvature + precision)
        step = linalg.cho_solve((factor, True), linear_term) - point.weights
        point, gain = climbed(likelihood, point, step, precision)
        joint = point.value + prior.log_density(point.weights, theta)
        # An amplitude's deviate is standard normal, and its posterior is seldom much narrower.
        evidence = float(joint - np.log(np.diag(factor)).sum())
        rise = evidence - best.evidence
        best = Mode(likelihood, point, theta, evidence) if rise > 0 else best
        if learning and (gain < tolerance or rise < tolerance):
            break
        if turn > 2 and out_of_time("the search for the tilt"):
            break
    return best


def climbed(
    likelihood: TiltLikelihood, point: Point, step: FloatArray, precision: FloatArray
) -> tuple[Point, float]:
    """After the longest half of a step that helps, and by how much."""

    def height(at: Point) -> float:
        return float(at.value - 0.5 * at.weights @ precision @ at.weights)

    for halvings in range(_MOST_HALVINGS):
        moved = likelihood.at(point.weights + step / 2**halvings)
        if (gain := height(moved) - height(point)) > 0:
            return moved, gain
    return point, 0.0


def held_out(mode: Mode, folds: IntArray) -> float:
    """The sum of each fold's log likelihood, with the weights fitted again to the other folds."""
    whole, total = mode.likelihood, 0.0
    precision = GaussianPrior(whole.tilt).precision(mode.theta)
    for fold in np.unique(folds):
        others = attrs.evolve(whole, counts=whole.counts * (folds != fold) + 1e-12)
        point = others.at(mode.point.weights)
        factor = factorize(others.curvature(point, SEARCHED_ROWS) + precision)
        for _ in range(_HELD_OUT_STEPS):
            pull = others.gradient(point) - precision @ point.weights
            point = climbed(others, point, linalg.cho_solve((factor, True), pull), precision)[0]
        total += whole.counts[folds == fold] @ point.by_row[folds == fold]
    return total

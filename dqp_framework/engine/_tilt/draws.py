"""Draws of a tilt, one for each of the first stage's.

Each is from the tilt's posterior under that draw's levels, to first order, and does not feed back:
a cut, in the sense of Plummer (2015), "Cuts in Bayesian graphical models".
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import out_of_time
from dqp_framework.engine._laplace.marginal import theta_draws
from dqp_framework.engine._model.adjustments import Sandwich
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.gaussian_prior import GaussianPrior
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.likelihood import Point, TiltLikelihood
from dqp_framework.engine._tilt.search import SEARCHED_ROWS, Mode, climbed

_ROWS, _THETAS, _ENTRIES = 25_000, 16, 2_000_000
# An amplitude that may well be zero is taken at this level of its posterior, to keep its doubt.
_AMPLITUDE_LEVEL = 0.7
_AVERAGING_ROUNDS, _MOST_LIFT = 12, 1.5
# In normal scores: about a node's spacing, so that the derivative is not that of one cell.
_SHIFT = 0.05
# A tilt that has this share of a free mean's variance undoes the first stage's own.
_UNDOES, _FEWEST_DRAWS = 0.85, 20
# At some rows, a draw's mass is stray where it exceeds this many times the mean's. The data rule
# out as much of it as would hold so many rows.
_PROBES, _STRAY_FACTOR, _STRAY_ROWS, _MOST_HALVINGS = 24, 10.0, 10.0, 6


class TiltDraws(NamedTuple):
    """By chain and draw."""

    weights: FloatArray
    theta: FloatArray
    undone: Sandwich | None
    """See :attr:`BoundTilt.undone`."""


def draws_of(mode: Mode, levels: Levels, first: FloatArray, seed: int) -> TiltDraws:
    """Given the first stage's weights by chain and draw. They come in opposite pairs."""
    likelihood, point, tilt = mode.likelihood, mode.point, mode.likelihood.tilt
    prior, rng = GaussianPrior(tilt), np.random.default_rng([seed, 1])
    curvature = likelihood.curvature(point, SEARCHED_ROWS)
    linear_term = curvature @ point.weights + likelihood.gradient(point)
    thetas = theta_draws(prior, mode.theta, curvature, linear_term, _THETAS, rng)
    typical = mode.theta.copy()
    for slot in (slot for slot in tilt.slots if slot.thetas.stop > slot.first_theta + slot.axes):
        if typical[last := slot.thetas.stop - 1] < 0:
            typical[last] = np.quantile(thetas[:, last], _AMPLITUDE_LEVEL)
    mean, factor = _variational(mode, curvature, prior.precision(typical))
    undone = _undone(mode, levels, factor, first.reshape(-1, levels.centre.size))
    moves = (undone(first) if undone else first) - levels.centre
    pulls = moves @ linalg.solve_triangular(factor, _sensitivity(mode, levels), lower=True).T
    chains, draws = first.shape[:2]
    half = rng.standard_normal(((draws + 1) // 2, 1, chains, tilt.size))
    white = np.concatenate([half, -half], axis=1).reshape(-1, chains, tilt.size)[:draws]
    steps = (pulls + white.swapaxes(0, 1)).reshape(chains * draws, tilt.size)
    weights = _reined(likelihood, mean, linalg.solve_triangular(factor.T, steps.T).T)
    theta = thetas[np.arange(chains * draws) // 2 % _THETAS]
    weights, theta = (a.reshape(chains, draws, a.shape[1]) for a in (weights, theta))
    return TiltDraws(weights, theta, undone)


def _variational(
    mode: Mode, curvature: FloatArray, precision: FloatArray
) -> tuple[Point, FloatArray]:
    """A Gaussian's mean and the factor of its precision, fitted to the likelihood's average on it.

    Where there are no rows, the data bound the log density only from above. A Gaussian about the
    mode would put mass there, and this one does not. See Opper and Archambeau (2009), "The
    variational Gaussian approximation revisited".
    """
    plain, point, lifts = mode.likelihood, mode.point, np.zeros(1)
    factor, size = factorize(curvature + precision), plain.counts.sum()
    for turn in range(_AVERAGING_ROUNDS):
        # Half of a log probability's variance lifts its mean. That lowers the variance in turn, so
        # a step goes half of the way, and gives an empty cell no more than a part of one row.
        wanted = plain.variances(point, inverse_from(factor)) / 2 - lifts
        missing = np.sum(point.law * abs(np.expm1(np.minimum(wanted, 200.0))), axis=1).mean() * size
        last = missing < 2 or turn + 1 == _AVERAGING_ROUNDS or out_of_time("the tilt's draws")
        most = np.maximum(-np.log(10 * size * point.law + 1e-100), _MOST_LIFT)
        lifts = lifts + np.clip(0.6 * wanted, -_MOST_LIFT, most)
        lifted = attrs.evolve(plain, base=plain.base * np.exp(lifts))
        point = lifted.at(point.weights)
        factor = factorize(lifted.curvature(point, _ROWS if last else SEARCHED_ROWS) + precision)
        pull = lifted.gradient(point) - precision @ point.weights
        point = climbed(lifted, point, linalg.cho_solve((factor, True), pull), precision)[0]
        if last:
            break
    return point, factor


def _reined(likelihood: TiltLikelihood, mean: Point, steps: FloatArray) -> FloatArray:
    """The mean plus each step, which is halved while it gives many rows' mass to empty cells."""
    rows, size = likelihood.probes(_PROBES), likelihood.counts.sum()
    some, room = likelihood.take(rows), _STRAY_FACTOR * mean.law[rows % len(mean.law)]
    doubtful = np.arange(len(steps))
    for _ in range(_MOST_HALVINGS):
        stray = np.concatenate(
            [
                np.maximum(some.laws(mean.weights + steps[own]) - room, 0.0).sum(axis=2)
                for own in np.array_split(doubtful, doubtful.size // 100 + 1)
            ]
        )
        if not (doubtful := doubtful[stray.mean(axis=1) * size > _STRAY_ROWS]).size:
            break
        steps[doubtful] /= 2
    return mean.weights + steps  # type: ignore[no-any-return]


def _undone(mode: Mode, levels: Levels, factor: FloatArray, first: FloatArray) -> Sandwich | None:
    """What holds the rows' mean location and log scale still, if the tilt is free to undo them.

    It would undo them only to first order otherwise, which moves mass between narrow modes.
    """
    rows = slice(0, None, -(-mode.likelihood.counts.size // SEARCHED_ROWS))
    some, levels, tilt = mode.likelihood.take(rows), levels.take(rows), mode.likelihood.tilt
    law = some.at(mode.point.weights).law
    law = np.broadcast_to(law * (np.arange(law.shape[1]) < tilt.masses.size), some.seen.shape)
    z, summaries = np.pad(tilt.padded(tilt.scores[None])[0], (0, len(tilt.piles))), []
    counts = some.counts * mode.likelihood.counts.sum() / some.counts.sum()
    dense, bound = levels.target.additive.dense(), levels.target.bound
    for power, role in ((1, "trend"), (2, "scale")):
        centred = z**power - (law @ z**power / (law.sum(axis=1) + 1e-300))[:, None]
        along = linalg.solve_triangular(factor, some.scores(law * centred) @ counts, lower=True)
        if along @ along > _UNDOES * counts @ np.sum(law * centred**2, axis=1):
            own = np.zeros(bound.size)
            for slot in (slot for slot in bound.slots if slot.role == role):
                rates = np.exp((power - 2) * (levels.eta[1] - np.median(levels.eta[1])).clip(-9, 9))
                own[slot.weights] = (counts * law.sum(axis=1) * rates) @ dense[:, slot.weights]
            summaries += [own / np.linalg.norm(own)] if own.any() else []
    if not summaries or len(first) < _FEWEST_DRAWS:
        return None
    scores, centred = np.transpose(summaries), first - levels.centre
    return Sandwich(levels.centre, scores, -np.linalg.lstsq(centred @ scores, centred)[0])


def _sensitivity(mode: Mode, levels: Levels) -> FloatArray:
    """The derivative of the tilt's gradient in each of the first stage's weights."""
    every, total = mode.likelihood.counts, np.zeros((mode.point.weights.size, levels.centre.size))
    step = -(-every.size // _ROWS)
    for start in range(0, every.size, size := step * (_ENTRIES // (levels.centre.size + 200))):
        rows = slice(start, start + size, step)
        total += _summed_sensitivity(mode, mode.likelihood.take(rows), levels.take(rows))
    return total * every.sum() / every[::step].sum()  # type: ignore[no-any-return]


def _summed_sensitivity(mode: Mode, some: TiltLikelihood, levels: Levels) -> FloatArray:
    residuals = []
    for shift in (_SHIFT, -_SHIFT):
        seen, base = levels.cells(some.tilt, shift)
        point = attrs.evolve(some, seen=seen, base=base).at(mode.point.weights)
        residuals.append(point.given - point.law)
    changes = some.scores(np.subtract(*residuals)) * (some.counts / (2 * _SHIFT))
    return changes @ np.nan_to_num(levels.slopes())  # type: ignore[no-any-return]

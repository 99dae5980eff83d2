"""Drawing the tilt, once the first stage has been sampled."""

from functools import partial

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.tilting import (
    TiltRows,
    copies_in,
    off_piles,
    piles_of,
    some_rows,
)
from dqp_framework._fitting.many_rows import Rest, Steps, parts_of, tail_favour
from dqp_framework._heap import give_back
from dqp_framework.engine import GaussianPrior, Target
from dqp_framework.engine._laplace.information import informative_rows
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.tilt import BoundTilt
from dqp_framework.engine._tilt.draws import draws_of
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.likelihood import TiltLikelihood
from dqp_framework.engine._tilt.search import SEARCHED_ROWS, Mode, find_mode

_STAGE = "the tilt's passes over all the rows"
# So few rows keep the arrays by row and node in the processor's cache.
_CHUNK = 4000


def with_tilt(
    bound: BoundModel, whole: Target, draws: FloatArray, seed: int, rest: Rest | None = None
) -> tuple[BoundModel, FloatArray, str]:
    """The model to predict with, the draws with the tilt's columns among them, and any doubts."""
    if bound.tilt is None:
        return bound, draws, ""
    first = bound.first_stage
    flat = draws[..., : first.size].reshape(draws.shape[0] * draws.shape[1], first.size)
    centre, chosen = flat.mean(axis=0), some_rows(whole.predictors.size, policy.TILT_ROWS)
    copies = copies_in(Target(first, whole.predictors.take(chosen), whole.response.take(chosen)))
    if rest is None and whole.predictors.size > policy.TILT_ROWS and not out_of_time(_STAGE):
        rest = Rest.in_memory(whole)
    if rest:
        tails = np.concatenate([_tails(centre, part) for part in parts_of(rest.some)])
        favour = rest.some.rows.weights * (1 + tail_favour(tails))
        most = policy.TILT_CURVATURE_ROWS[bool(bound.tilt.terms)]
        target = informative_rows(rest.some, most, favour)
        if rest.some is not whole:
            rest.some._forget_rows()
        give_back()
    else:
        target = whole.take(chosen)
    fitted = off_piles(target.response, piles_of(whole.response)) if bound.tilt.hurdle else True
    levels = Levels.of(target, centre, (flat - centre).T @ (flat - centre) / len(flat), fitted)
    rows = TiltRows(levels, tilt := bound.tilt, copies)
    mode, doubts = find_mode(rows.likelihood(tilt), None, policy.TILT_TOLERANCE / 4), ""
    if rest:
        mode, doubts = _on_all_rows(mode, centre, copies, rest)
    weights, theta, undone = draws_of(mode, levels, first.reported(draws)[0], seed)
    flat_theta = theta.reshape(len(flat), tilt.thetas)
    terms = (slot.settled(flat_theta, rows.predictors) for slot in tilt.slots[: len(tilt.terms)])
    columns = [draws[..., : first.size], weights, draws[..., first.size :], theta]
    settled = attrs.evolve(tilt, terms=tuple(terms), undone=undone)
    return attrs.evolve(bound, tilt=settled), np.concatenate(columns, axis=2), doubts


def _tails(centre: FloatArray, target: Target) -> FloatArray:
    """By row, the probability of lying further out."""
    return special.ndtr(-np.abs(Levels.of(target, centre).scores[:2]).min(axis=0))  # type: ignore[no-any-return]


def _on_all_rows(mode: Mode, centre: FloatArray, copies: float, rest: Rest) -> tuple[Mode, str]:
    """Each pass gives the exact gradient, and the sample says how that changes."""
    own, tilt = mode.likelihood, mode.likelihood.tilt
    # With one law for all rows, each at a point, the gradient is all but a sufficient statistic.
    steps = Steps(not tilt.terms and np.array_equal(*rest.some.rows[:2]) and len(own.base) == 1)
    while not (steps.ended or out_of_time(_STAGE)):
        weights = mode.point.weights
        task = partial(_gradient, tilt, centre, copies, weights)
        pull = rest.total("tilt", task) - own.gradient(own.at(weights))
        mode = find_mode(whole := attrs.evolve(own, pull=pull), mode, policy.TILT_TOLERANCE / 4)
        ends, prior = (whole.at(weights), mode.point), GaussianPrior(tilt)
        before, after = (end.value + prior.log_density(end.weights, mode.theta) for end in ends)
        curvature = own.curvature(mode.point, SEARCHED_ROWS)
        steps.add(
            mode.point.weights - weights, after - before, curvature, prior.precision(mode.theta)
        )
    return mode, steps.doubts


def _gradient(
    tilt: BoundTilt, centre: FloatArray, copies: float, weights: FloatArray, target: Target
) -> FloatArray:
    rows, total = TiltRows(Levels.of(target, centre), tilt, copies), np.zeros(weights.size)
    designs = {term.basis: term.basis.design(rows.predictors) for term in tilt.terms}
    for start in range(0, target.predictors.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        some = {basis: design.take(part) for basis, design in designs.items()}
        dense = {basis: design.to_rows(design.values) for basis, design in some.items()}
        counts = target.rows.weights[part] / copies
        own = TiltLikelihood(tilt, dense, *rows.levels.cells(tilt, rows=part), counts)
        total += own.gradient(own.at(weights))
    return total

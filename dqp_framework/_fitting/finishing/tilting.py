"""Drawing the tilt, once the first stage has been sampled."""

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.tilting import TiltRows, off_piles, piles_of, some_rows
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._tilt.draws import draws_of
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.search import find_mode


def with_tilt(
    bound: BoundModel, whole: Target, draws: FloatArray, seed: int
) -> tuple[BoundModel, FloatArray]:
    """The model to predict with, and the sampler's draws with the tilt's columns among them."""
    if bound.tilt is None:
        return bound, draws
    first = bound.first_stage
    flat = draws[..., : first.size].reshape(draws.shape[0] * draws.shape[1], first.size)
    target = whole.take(some_rows(whole.predictors.size, policy.TILT_ROWS))
    centre = flat.mean(axis=0)
    fitted = off_piles(target.response, piles_of(whole.response)) if bound.tilt.hurdle else True
    levels = Levels.of(target, centre, (flat - centre).T @ (flat - centre) / len(flat), fitted)
    rows = TiltRows(levels, tilt := bound.tilt)
    mode = find_mode(rows.likelihood(tilt), None, policy.TILT_TOLERANCE / 4)
    weights, theta, undone = draws_of(mode, levels, first.reported(draws)[0], seed)
    flat_theta = theta.reshape(len(flat), tilt.thetas)
    terms = (slot.settled(flat_theta, rows.predictors) for slot in tilt.slots[: len(tilt.terms)])
    columns = [draws[..., : first.size], weights, draws[..., first.size :], theta]
    settled = attrs.evolve(tilt, terms=tuple(terms), undone=undone)
    return attrs.evolve(bound, tilt=settled), np.concatenate(columns, axis=2)

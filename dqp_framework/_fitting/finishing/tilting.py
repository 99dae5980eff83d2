"""Drawing the tilt, once the first stage has been sampled."""

import attrs
import numpy as np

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
from dqp_framework._fitting.finishing.tilt_passes import STAGE, on_all_rows, sample_for
from dqp_framework._fitting.many_rows import Rest
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._tilt.draws import draws_of
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.search import find_mode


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
    if rest is None and whole.predictors.size > policy.TILT_ROWS and not out_of_time(STAGE):
        rest = Rest.in_memory(whole)
    target = sample_for(bound.tilt, centre, rest) if rest else whole.take(chosen)
    fitted = off_piles(target.response, piles_of(whole.response)) if bound.tilt.hurdle else True
    levels = Levels.of(target, centre, (flat - centre).T @ (flat - centre) / len(flat), fitted)
    rows = TiltRows(levels, tilt := bound.tilt, copies)
    mode, doubts = find_mode(rows.likelihood(tilt), None, policy.TILT_TOLERANCE / 4), ""
    if rest:
        mode, doubts = on_all_rows(mode, centre, copies, rest)
    weights, theta, undone = draws_of(mode, levels, first.reported(draws)[0], seed)
    flat_theta = theta.reshape(len(flat), tilt.thetas)
    terms = (slot.settled(flat_theta, rows.predictors) for slot in tilt.slots[: len(tilt.terms)])
    columns = [draws[..., : first.size], weights, draws[..., first.size :], theta]
    settled = attrs.evolve(tilt, terms=tuple(terms), undone=undone)
    return attrs.evolve(bound, tilt=settled), np.concatenate(columns, axis=2), doubts

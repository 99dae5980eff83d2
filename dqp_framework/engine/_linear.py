"""The log likelihood as a function of the weights."""

from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._jit import inner
from dqp_framework.engine._likelihood import Likelihood, Workspace, score_all
from dqp_framework.engine._linalg import add_combination, assign, project

OUTPUT, FIRST_WEIGHT, SIZE, FIRST_VALUE = 0, 1, 2, 3


class Linear(NamedTuple):
    """The linear map from weights to additive predictors: trend, log scale, then the latents."""

    blocks: IntArray
    """For each copy of each term: its output, first weight, size and place in ``values``."""
    values: FloatArray
    """The basis functions, one after another: by row for outputs 0 and 1, else by site."""
    offsets: FloatArray
    """By row, what the trend, the log scale and any latent hold when all weights are zero."""
    shapes: int
    """The number of the response map's shape weights, which come first among the weights."""


@inner
def set_eta(
    linear: Linear,
    eta: FloatArray,
    latents: FloatArray,
    weights: FloatArray,
    first: int,
    last: int,
) -> None:
    """Compute a range of additive predictors from the weights."""
    for output in range(first, last):
        into = eta[output] if output < 2 else latents[output - 2]
        assign(into, linear.offsets[min(output, 2)], into.size)
    for block in linear.blocks:
        output, own = block[OUTPUT], weights[block[FIRST_WEIGHT] :]
        if first <= output < last:
            into = eta[output] if output < 2 else latents[output - 2]
            add_combination(into, own, linear.values[block[FIRST_VALUE] :], block[SIZE])


@inner
def log_likelihood(
    likelihood: Likelihood,
    linear: Linear,
    work: Workspace,
    weights: FloatArray,
    gradient: FloatArray,
) -> float:
    """The log likelihood. Its gradient is written to ``gradient``, unless that is empty."""
    latents = work.pyramids.latents
    set_eta(linear, work.eta, latents, weights, 0, 2 + latents.shape[0])
    first = weights[0] if linear.shapes > 0 else 0.0
    second = weights[1] if linear.shapes > 1 else 0.0
    value = score_all(likelihood, work, first, second, gradient.size > 0)
    if gradient.size == 0:
        return value
    for axis in range(linear.shapes):
        total = 0.0
        for i in range(work.row_scores.shape[1]):
            total += work.row_scores[2 + axis, i]
        gradient[axis] = total
    for block in linear.blocks:
        output, own = block[OUTPUT], gradient[block[FIRST_WEIGHT] :]
        scores = work.row_scores[output] if output < 2 else work.pyramids.scores[output - 2]
        project(scores, linear.values[block[FIRST_VALUE] :], own, block[SIZE])
    return value

"""The log likelihood as a function of the weights."""

from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._jit import inner
from dqp_framework.engine._likelihood import Likelihood, Workspace, score_all
from dqp_framework.engine._linalg import add_combination, assign, project

CHANNEL, FIRST_WEIGHT, SIZE, FIRST_VALUE = 0, 1, 2, 3


class Linear(NamedTuple):
    """The linear map from weights to channels: 0 the trend, 1 the log scale, then the latents."""

    blocks: IntArray
    """For each copy of each term: its channel, first weight, size and place in ``values``."""
    values: FloatArray
    """The basis functions, one after another: by row for channels 0 and 1, else by site."""
    offsets: FloatArray
    """By row, what the trend, the log scale and any latent hold when all weights are zero."""
    shapes: int
    """The number of the response map's shape weights, which come first among the weights."""


@inner
def set_channels(
    linear: Linear,
    channels: FloatArray,
    latents: FloatArray,
    weights: FloatArray,
    first: int,
    last: int,
) -> None:
    """Compute a range of channels from the weights."""
    for channel in range(first, last):
        into = channels[channel] if channel < 2 else latents[channel - 2]
        assign(into, linear.offsets[min(channel, 2)], into.size)
    for block in linear.blocks:
        channel, own = block[CHANNEL], weights[block[FIRST_WEIGHT] :]
        if first <= channel < last:
            into = channels[channel] if channel < 2 else latents[channel - 2]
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
    set_channels(linear, work.channels, latents, weights, 0, 2 + latents.shape[0])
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
        channel, own = block[CHANNEL], gradient[block[FIRST_WEIGHT] :]
        scores = work.row_scores[channel] if channel < 2 else work.pyramids.scores[channel - 2]
        project(scores, linear.values[block[FIRST_VALUE] :], own, block[SIZE])
    return value

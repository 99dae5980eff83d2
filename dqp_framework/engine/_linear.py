"""The log likelihood as a function of the weights."""

from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._jit import inner
from dqp_framework.engine._likelihood import Likelihood, Workspace, score_all
from dqp_framework.engine._linalg import add_scaled, assign, dot

CHANNEL, FIRST_WEIGHT, SIZE, FIRST_VALUE = 0, 1, 2, 3


class Linear(NamedTuple):
    """The linear map from weights to channels: 0 the trend, 1 the log scale, then the latents."""

    blocks: IntArray
    """For each copy of each term: its channel, first weight, size and place in ``values``."""
    values: FloatArray
    """The basis functions, one after another: by row for channels 0 and 1, else by site."""
    offsets: FloatArray
    """What channels 0 and 1 hold when all weights are zero."""
    shapes: int
    """The number of the response map's shape weights, which come first among the weights."""


@inner
def set_channels(
    linear: Linear, work: Workspace, weights: FloatArray, first: int, last: int
) -> None:
    """Compute a range of channels from the weights."""
    for channel in range(first, last):
        into = work.channels[channel] if channel < 2 else work.latents[channel - 2]
        if channel < 2:
            assign(into, linear.offsets[channel], into.size)
        else:
            for i in range(into.size):
                into[i] = 0.0
        for block in range(linear.blocks.shape[0]):
            if linear.blocks[block, CHANNEL] == channel:
                for m in range(linear.blocks[block, SIZE]):
                    start = linear.blocks[block, FIRST_VALUE] + m * into.size
                    weight = weights[linear.blocks[block, FIRST_WEIGHT] + m]
                    add_scaled(into, weight, linear.values[start:], into.size)


@inner
def log_likelihood(
    likelihood: Likelihood,
    linear: Linear,
    work: Workspace,
    weights: FloatArray,
    gradient: FloatArray,
) -> float:
    """The log likelihood. Its gradient is written to ``gradient``, unless that is empty."""
    set_channels(linear, work, weights, 0, 2 + work.latents.shape[0])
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
    for block in range(linear.blocks.shape[0]):
        channel = linear.blocks[block, CHANNEL]
        scores = work.row_scores[channel] if channel < 2 else work.latent_scores[channel - 2]
        for m in range(linear.blocks[block, SIZE]):
            start = linear.blocks[block, FIRST_VALUE] + m * scores.size
            weight = linear.blocks[block, FIRST_WEIGHT] + m
            gradient[weight] = dot(scores, linear.values[start:], scores.size)
    return value

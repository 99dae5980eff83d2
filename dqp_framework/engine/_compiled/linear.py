"""The log likelihood as a function of the weights."""

import math
from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._compiled.callback import call
from dqp_framework.engine._compiled.likelihood import Likelihood, Workspace, score_all, score_sites
from dqp_framework.engine._compiled.linalg import add_combination, assign, project
from dqp_framework.engine._compiled.pyramid import set_variates
from dqp_framework.engine._compiled.weight_prior import WeightPrior
from dqp_framework.engine._compiler.jit import inline, inner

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


class Posterior(NamedTuple):
    """A target as arrays, which all chains share. It is the target's ``compiled`` attribute."""

    likelihood: Likelihood
    """The responses, sorted by site, and the tables of the pyramid and the base law."""
    linear: Linear
    """The bases. Its ``shapes`` counts the response map's weights, which come first."""
    prior: WeightPrior
    """The prior of all other weights."""


@inner
def set_eta(linear: Linear, work: Workspace, weights: FloatArray, first: int, last: int) -> None:
    """Compute the additive predictors from ``first`` to before ``last``, into the workspace.

    Number 0 is the trend, 1 the log scale and ``2 + j`` latent ``j``.
    """
    for output in range(first, last):
        into = work.eta[output] if output < 2 else work.pyramids.latents[output - 2]
        assign(into, linear.offsets[min(output, 2)], into.size)
    for block in linear.blocks:
        output, own = block[OUTPUT], weights[block[FIRST_WEIGHT] :]
        if first <= output < last:
            into = work.eta[output] if output < 2 else work.pyramids.latents[output - 2]
            add_combination(into, own, linear.values[block[FIRST_VALUE] :], block[SIZE])


@inline
def shapes_of(linear: Linear, weights: FloatArray) -> tuple[float, float]:
    """The two shape weights, with zero for those that the response map does not learn."""
    return weights[0] if linear.shapes > 0 else 0.0, weights[1] if linear.shapes > 1 else 0.0


@inline
def rescore_sites(
    posterior: Posterior, work: Workspace, first: int, last: int, latents: tuple[int, int]
) -> float:
    """The log likelihood of the sites from ``first`` to before ``last``, once latents have moved.

    It costs far less than :func:`log_likelihood`, which must have filled the workspace before.
    ``latents`` is the range of rows of ``work.pyramids.latents`` that were since written to.
    """
    rows, pyramid, _ = posterior.likelihood
    set_variates(pyramid, work.pyramids, first, last, latents[0], latents[1])
    return score_sites(rows, pyramid, work, first, last, False)


@inner
def log_likelihood(
    posterior: Posterior, work: Workspace, weights: FloatArray, gradient: FloatArray
) -> float:
    """The log likelihood, up to a constant. It leaves the workspace at these weights.

    The gradient is written to ``gradient``. Pass an empty array, such as ``weights[:0]``, for none.
    """
    linear = posterior.linear
    if work.callback[0] != 0:
        # Python fills the trend and the log scale, or else works out the whole gradient.
        work.exchange[0] = gradient.size
        assign(work.exchange[1:], weights, weights.size)
        value = call(work.callback[0])
        if gradient.size > 0 or math.isnan(value):
            assign(gradient, work.exchange[1 + weights.size :], gradient.size)
            return value  # type: ignore[no-any-return]
    set_eta(linear, work, weights, 2 * (work.callback[0] != 0), 2 + work.pyramids.latents.shape[0])
    first, second = shapes_of(linear, weights)
    value = score_all(posterior.likelihood, work, first, second, gradient.size > 0)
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

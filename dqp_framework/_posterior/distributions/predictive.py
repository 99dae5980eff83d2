"""The posterior predictive distribution: the average of the draws' distributions."""

import functools
from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.curves import MOST_THREADS, Chunk, Curves, Support
from dqp_framework._posterior.distributions.mixture import by_spread, log_tails, solve
from dqp_framework._threads import in_threads, one_blas_thread

# Each sample takes its own copy of a draw's weights.
_SAMPLES_AT_ONCE = 8192


def for_each(task: Callable[[slice, Chunk], None], chunks: Iterable[tuple[slice, Chunk]]) -> None:
    """Run a task on every chunk, in threads."""
    with one_blas_thread:
        list(in_threads(lambda item: task(*item), chunks, MOST_THREADS))


def _log_tails(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the logarithms of the two tails at ``y``, and of the density on the link's scale."""
    points, out = curves.bound.link.forward(y), np.empty((3, predictors.size))

    def fill(rows: slice, chunk: Chunk) -> None:
        for own, part in by_spread(chunk):
            out[:, rows.start + own] = log_tails(part, points[rows][own])

    for_each(fill, curves.chunks(predictors))
    return np.vstack([np.minimum(out[:2], 0.0), out[2]])


def _off_piles(support: Support, y: FloatArray) -> FloatArray:
    """Responses on a bound stand for all that lies beyond half a step inside it."""
    return np.clip(
        y, support.floor + support.resolution / 2, support.ceiling - support.resolution / 2
    )


def log_probability(
    curves: Curves, predictors: Predictors, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """By row, that of an interval, from whichever tail is nearer."""
    start, end = (_log_tails(curves, predictors, y) for y in (lower, upper))
    outer, inner = np.where(start[1] < end[0], (end[1], start[1]), (start[0], end[0]))
    with np.errstate(all="ignore"):
        return np.where(inner > outer, inner + np.log(-np.expm1(outer - inner)), -np.inf)


def tail_probability(
    curves: Curves, predictors: Predictors, y: FloatArray, above: bool
) -> FloatArray:
    """By row, the probability of a response over ``y``; or of one that is at most ``y``."""
    support = curves.support
    cut = np.select(
        [y < support.floor, y >= support.ceiling], [-np.inf, np.inf], _off_piles(support, y)
    )
    return np.exp(_log_tails(curves, predictors, cut)[int(above)])


def covering_scores(
    curves: Curves, predictors: Predictors, y: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """By row, the highest normal score whose quantile is at most ``y``, and the lowest at least."""
    support = curves.support
    below, above, _ = _log_tails(curves, predictors, _off_piles(support, y))
    z = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
    return (
        np.select([y < support.floor, y >= support.ceiling], [-np.inf, np.inf], z),
        np.select([y <= support.floor, y > support.ceiling], [-np.inf, np.inf], z),
    )


def z_scores(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the normal score of ``y``; on a pile, that of its middle."""
    support = curves.support
    below, above, _ = _log_tails(curves, predictors, _off_piles(support, y))
    low = (y <= support.floor) | ((below < above) & (y < support.ceiling))
    tail = np.where(low, below, above) - np.log(2) * np.isin(y, (support.floor, support.ceiling))
    tail[(y < support.floor) | (y > support.ceiling)] = -np.inf
    return np.where(low, 1, -1) * special.ndtri_exp(tail)


def log_density(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the log density at ``y``; on a bound where responses pile, its log probability."""
    support = curves.support
    below, above, out = _log_tails(curves, predictors, _off_piles(support, y))
    out[np.isfinite(out)] += curves.bound.link.log_slope(y[np.isfinite(out)])
    beyond = (y < support.floor) | (y > support.ceiling)
    return np.select(
        [beyond, y == support.floor, y == support.ceiling], [-np.inf, below, above], out
    )


def predictive_quantiles(curves: Curves, predictors: Predictors, scores: FloatArray) -> FloatArray:
    """Row by level, for levels that are given as normal scores, which may be infinite."""
    out, order = np.tile(scores, (predictors.size, 1)), np.argsort(scores)
    order = order[np.isfinite(scores[order])]

    def fill(rows: slice, chunk: Chunk) -> None:
        for own, part in by_spread(chunk):
            # Rounding must not reverse two levels that are all but equal.
            found = np.maximum.accumulate(solve(part, scores[order]))
            out[np.ix_(rows.start + own, order)] = found.T

    for_each(fill, curves.chunks(predictors, scores.size) if order.size else ())
    return curves.support.clip(curves.bound.link.inverse(out))


def new_responses(
    curves: Curves,
    predictors: Predictors,
    draws: IntArray,
    levels: FloatArray,
    limits: FloatArray | None = None,
) -> FloatArray:
    """Row by sample: the quantiles at ``levels``, which it overwrites, in each sample's draw."""

    def fill(part: slice, rows: slice, chunk: Chunk) -> None:
        own = chunk.between(levels[rows, part].T, None if limits is None else limits[:, rows])
        levels[rows, part] = chunk.quantiles(np.maximum(own, 1e-17))[..., 0].T

    for first in range(0, draws.size, _SAMPLES_AT_ONCE):
        part = slice(first, first + _SAMPLES_AT_ONCE)
        for_each(functools.partial(fill, part), curves.pick(draws[part]).chunks(predictors, 2))
    return curves.support.record(curves.bound.link.inverse(levels))

"""The posterior predictive distribution: the average of the draws' distributions."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.curves import Chunk, Curves
from dqp_framework._threads import in_threads, one_blas_thread

# Each sample takes its own copy of a draw's weights.
_SAMPLES_AT_ONCE = 8192
# In normal scores. The step that is taken from there leaves an error of about its square.
_NEAR_ENOUGH = 1e-4
_MOST_STEPS = 200


def _log_mean(log_values: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return special.logsumexp(log_values, axis=0) - np.log(len(log_values))  # type: ignore[no-any-return]


def for_each(task: Callable[[slice, Chunk], None], chunks: Iterable[tuple[slice, Chunk]]) -> None:
    """Run a task on every chunk, in threads."""
    with one_blas_thread:
        list(in_threads(lambda item: task(*item), chunks))


def log_probability(
    curves: Curves, predictors: Predictors, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """By row, that of an interval; or where its ends are equal, the density on the link's scale."""
    lower, upper = curves.bound.link.forward(lower), curves.bound.link.forward(upper)
    out = np.empty(predictors.size)

    def fill(rows: slice, chunk: Chunk) -> None:
        out[rows] = _log_mean(chunk.log_probability(lower[rows], upper[rows]))

    for_each(fill, curves.chunks(predictors))
    return out


def tail_probability(
    curves: Curves, predictors: Predictors, y: FloatArray, above: bool
) -> FloatArray:
    """By row, the probability of a response over ``y``; or of one that is at most ``y``."""
    support, half = curves.support, curves.support.resolution / 2
    cut = np.clip(y, support.floor + half, support.ceiling - half)
    cut = np.where(y < support.floor, -np.inf, np.where(y >= support.ceiling, np.inf, cut))
    ends = (cut, np.full_like(y, np.inf)) if above else (np.full_like(y, -np.inf), cut)
    return np.minimum(np.exp(log_probability(curves, predictors, *ends)), 1.0)


def z_scores(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the normal score of ``y``; on a pile, that of its middle."""
    support, half = curves.support, curves.support.resolution / 2
    cut = np.clip(y, support.floor + half, support.ceiling - half)
    below = log_probability(curves, predictors, np.full_like(y, -np.inf), cut)
    above = log_probability(curves, predictors, cut, np.full_like(y, np.inf))
    low = (y <= support.floor) | ((below < above) & (y < support.ceiling))
    tail = np.where(low, below, above) - np.log(2) * np.isin(y, (support.floor, support.ceiling))
    tail[(y < support.floor) | (y > support.ceiling)] = -np.inf
    return np.where(low, 1, -1) * special.ndtri_exp(tail)


def log_density(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the log density at ``y``; on a bound where responses pile, its log probability."""
    support, half = curves.support, curves.support.resolution / 2
    lower = np.select([y == support.floor, y == support.ceiling], [-np.inf, y - half], y)
    upper = np.select([y == support.floor, y == support.ceiling], [y + half, np.inf], y)
    out = log_probability(curves, predictors, lower, upper)
    exact = (lower == upper) & np.isfinite(out)
    out[exact] += curves.bound.link.log_slope(y[exact])
    return np.where((y < support.floor) | (y > support.ceiling), -np.inf, out)


def predictive_quantiles(curves: Curves, predictors: Predictors, levels: FloatArray) -> FloatArray:
    """Row by level."""
    out, order = np.empty((predictors.size, levels.size)), np.argsort(levels)

    def fill(rows: slice, chunk: Chunk) -> None:
        # Rounding must not reverse two levels that are all but equal.
        out[rows, order] = np.maximum.accumulate(_solve(chunk, levels[order])).T

    for_each(fill, curves.chunks(predictors, levels.size))
    return curves.support.clip(curves.bound.link.inverse(out))


def _solve(chunk: Chunk, levels: FloatArray) -> FloatArray:
    """By level and row: the mixture's quantile, between the least and the greatest of the draws'.

    Newton's method runs on the probit scale, where the cdf is nearly straight. Each entry stops by
    itself, so none depends on the others.
    """
    own = chunk.quantiles(levels).swapaxes(1, 2)
    low, high, found = own.min(axis=0), own.max(axis=0), own.mean(axis=0)
    wanted, moved = special.ndtri(levels)[:, None], high - low
    moving = moved > 0
    for _ in range(_MOST_STEPS):
        if not moving.any():
            break
        some, rows = np.flatnonzero(moving.any(axis=1)), np.flatnonzero(moving.any(axis=0))
        at, part = np.ix_(some, rows), chunk if rows.size == found.shape[1] else chunk.take(rows)
        below, above, density = part.mixture(now := found[at])
        score = special.ndtri(np.clip(np.minimum(below, above), 1e-300, 1)) * np.sign(above - below)
        excess = score - wanted[some]
        low[at], high[at] = np.where(excess < 0, now, low[at]), np.where(excess < 0, high[at], now)
        with np.errstate(all="ignore"):
            step = -excess * np.exp(-0.5 * score**2) / (np.sqrt(2 * np.pi) * density)
        # Where Newton's step leaves the bracket or is slow to shrink, the bracket is halved.
        sound = (low[at] <= now + step) & (now + step <= high[at]) & (abs(step) <= moved[at] / 1.5)
        step = np.where(sound, step, (low[at] + high[at]) / 2 - now)
        found[at], moved[at] = np.where(moving[at], now + step, now), abs(step)
        moving[at] &= ~(sound & (abs(excess) < _NEAR_ENOUGH)) & (now + step != now)
    return found


def new_responses(
    curves: Curves, predictors: Predictors, draws: IntArray, levels: FloatArray
) -> FloatArray:
    """Row by sample: the quantiles at ``levels``, which it overwrites, in each sample's draw."""
    for first in range(0, draws.size, _SAMPLES_AT_ONCE):
        part = slice(first, first + _SAMPLES_AT_ONCE)
        for rows, chunk in curves.chunks(predictors, 2, draws[part]):
            levels[rows, part] = chunk.quantiles(np.maximum(levels[rows, part].T, 1e-17))[..., 0].T
    return curves.support.record(curves.bound.link.inverse(levels))

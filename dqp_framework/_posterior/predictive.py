"""The posterior predictive distribution: the average of the draws' distributions."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.curves import Chunk, Curves
from dqp_framework._threads import in_threads, one_blas_thread

# Each sample takes its own copy of a draw's weights.
_SAMPLES_AT_ONCE = 8192


def _log_mean(log_values: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return special.logsumexp(log_values, axis=0) - np.log(len(log_values))  # type: ignore[no-any-return]


def _for_each(task: Callable[[slice, Chunk], None], chunks: Iterable[tuple[slice, Chunk]]) -> None:
    with one_blas_thread:
        list(in_threads(lambda item: task(*item), chunks))


def _log_probability(
    curves: Curves, predictors: Predictors, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    lower, upper = curves.bound.link.forward(lower), curves.bound.link.forward(upper)
    out = np.empty(predictors.size)

    def fill(rows: slice, chunk: Chunk) -> None:
        out[rows] = _log_mean(chunk.log_probability(lower[rows], upper[rows]))

    _for_each(fill, curves.chunks(predictors))
    return out


def tail_probability(
    curves: Curves, predictors: Predictors, y: FloatArray, above: bool
) -> FloatArray:
    """By row, the probability of a response over ``y``; or of one that is at most ``y``."""
    support, half = curves.support, curves.support.resolution / 2
    cut = np.clip(y, support.floor + half, support.ceiling - half)
    cut = np.where(y < support.floor, -np.inf, np.where(y >= support.ceiling, np.inf, cut))
    ends = (cut, np.full_like(y, np.inf)) if above else (np.full_like(y, -np.inf), cut)
    return np.minimum(np.exp(_log_probability(curves, predictors, *ends)), 1.0)


def log_density(curves: Curves, predictors: Predictors, y: FloatArray) -> FloatArray:
    """By row, the log density at ``y``; on a bound where responses pile, its log probability."""
    support, half = curves.support, curves.support.resolution / 2
    lower = np.select([y == support.floor, y == support.ceiling], [-np.inf, y - half], y)
    upper = np.select([y == support.floor, y == support.ceiling], [y + half, np.inf], y)
    out = _log_probability(curves, predictors, lower, upper)
    exact = (lower == upper) & np.isfinite(out)
    out[exact] += curves.bound.link.log_slope(y[exact])
    return np.where((y < support.floor) | (y > support.ceiling), -np.inf, out)


def predictive_quantiles(curves: Curves, predictors: Predictors, levels: FloatArray) -> FloatArray:
    """Row by level."""
    out = np.empty((predictors.size, levels.size))

    def fill(rows: slice, chunk: Chunk) -> None:
        for column, level in enumerate(levels):
            out[rows, column] = _solve(chunk, float(level))

    _for_each(fill, curves.chunks(predictors, 2))
    return curves.support.clip(curves.bound.link.inverse(out))


def _solve(chunk: Chunk, level: float) -> FloatArray:
    """The mixture's quantile, which lies between the least and the greatest of the draws'."""
    own = chunk.quantiles(np.array([level]))[..., 0]
    low, centre, high = np.quantile(own, (0.16, 0.5, 0.84), axis=0)
    # The unit is wide, so that the answer is where sinh is still nearly straight.
    unit, upper_tail = 5 * (high - low) + 1e-12 * np.abs(centre) + 1e-300, level > 0.5
    wanted = special.ndtri(1 - level if upper_tail else level)

    def excess(position: FloatArray, rows: IntArray) -> FloatArray:
        """On the probit scale, where it is nearly linear and few steps are needed."""
        rows = rows.astype(int)
        cut = centre[rows] + unit[rows] * np.sinh(position)
        open_end = np.full(rows.size, np.inf if upper_tail else -np.inf)
        ends = (cut, open_end) if upper_tail else (open_end, cut)
        some = chunk if rows.size == centre.size else chunk.take(rows)
        tail = np.exp(some.log_probability(*ends)).mean(axis=0)
        return special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - wanted  # type: ignore[no-any-return]

    bracket = [np.arcsinh((end - centre) / unit) for end in (own.min(axis=0), own.max(axis=0))]
    found = elementwise.find_root(
        excess,
        (bracket[0] - 1e-3, bracket[1] + 1e-3),
        args=(np.arange(centre.size),),
        tolerances={"xatol": 1e-8, "fatol": 1e-7},
    )
    # With a single draw, or equal ones, there is no bracket and the draws' quantile is the answer.
    return centre + unit * np.sinh(np.where(found.success, found.x, 0.0))  # type: ignore[no-any-return]


def new_responses(
    curves: Curves, predictors: Predictors, draws: IntArray, levels: FloatArray
) -> FloatArray:
    """Row by sample: the quantiles at ``levels``, which it overwrites, in each sample's draw."""
    for first in range(0, draws.size, _SAMPLES_AT_ONCE):
        part = slice(first, first + _SAMPLES_AT_ONCE)
        for rows, chunk in curves.chunks(predictors, 2, draws[part]):
            levels[rows, part] = chunk.quantiles(np.maximum(levels[rows, part].T, 1e-17))[..., 0].T
    return curves.support.record(curves.bound.link.inverse(levels))

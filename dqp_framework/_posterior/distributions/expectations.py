"""Expected responses, as integrals of the quantile function over the normal score."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.curves import MOST_THREADS, Chunk, Curves
from dqp_framework._threads import in_threads, one_blas_thread

# The normal scores at which the integral ends. An automatic map's tails hold little before the
# first, and beyond it only the share that stands for wild values.
REACHES = {True: 4.6, False: 7.0}
# Under a tilt, values stop at so many times the distance from the median to the outer marks.
_MARKS, _FENCE = np.array([-3.0, -2.5, 0.0, 2.5, 3.0]), 5.0
# The nodes for all draws of one row, for each draw of a sum of one row, and the fewest of any draw.
_NODES_A_ROW, _NODES_A_SUM, _FEWEST_NODES = 1000, 400, 9
_TAIL_LEVELS, _TAIL_ROWS = np.array([1e-6, 1e-9, 1e-12]), 64
# A tail whose quantiles grow with at least this power of its probability has no mean.
_NO_MEAN = 0.98
_GOLDEN = (5**0.5 - 1) / 2


def _by_draw(chunk: Chunk, reach: float, nodes: int, shifts: FloatArray) -> FloatArray:
    """By draw and row, under the trapezoid rule with its nodes moved by some shares of a step.

    Piles, gaps and rounding make the quantiles jump, and shifts that are evenly spread average
    out the error of that.
    """
    scores = reach * (2 * (np.arange(nodes)[:, None] + shifts[:, None]) / nodes - 1)
    curves, shares = chunk.curves, np.exp(-0.5 * scores**2)
    with np.errstate(over="ignore"):
        values = curves.bound.link.inverse(chunk.quantiles_by_draw(special.ndtr(scores)))
        if reach == REACHES[True] and curves.bound.tilt is not None:
            marked = curves.bound.link.inverse(chunk.quantiles(special.ndtr(_MARKS)))
            values = _within_fences(values, np.median(marked, axis=0).T)
        values = curves.support.record(values)
    return np.sum(values * shares, axis=1) / shares.sum(axis=1)  # type: ignore[no-any-return]


def _within_fences(values: FloatArray, marked: FloatArray) -> FloatArray:
    """A tilt multiplies the share that stands for wild values too, and brings it within reach.

    A few draws do so most, so all have the fences of a typical one. There is none on a side where
    a pile holds nearly everything.
    """
    low, left, middle, right, high = marked
    lower = np.where(left < middle, middle + _FENCE * (low - middle), -np.inf)
    upper = np.where(right > middle, middle + _FENCE * (high - middle), np.inf)
    return np.clip(values, lower, upper)


def _each(
    curves: Curves, rows: Predictors, reach: float, nodes: int, by_row: bool
) -> Iterator[FloatArray]:
    """By draw and row, a chunk at a time. Shifts that differ ``by_row`` have errors that cancel."""
    nodes = int(nodes * reach / REACHES[True])
    shifts = (
        (np.arange(curves.count) * _GOLDEN % 1).argsort().argsort()[:, None] + 0.5
    ) / curves.count

    def of_chunk(item: tuple[slice, Chunk]) -> FloatArray:
        moves = np.random.default_rng(item[0].start).random(item[1].rows.size) if by_row else 0.0
        return _by_draw(item[1], reach, nodes, (shifts + moves) % 1)

    with one_blas_thread:
        yield from in_threads(of_chunk, curves.chunks(rows, nodes), MOST_THREADS)


def expected(curves: Curves, rows: Predictors, reach: float, summed: bool = False) -> FloatArray:
    """By row, the mean of the posterior predictive distribution.

    If very many are to be ``summed``, each can be rougher.
    """
    nodes = _FEWEST_NODES if summed else max(_NODES_A_ROW // curves.count, 3 * _FEWEST_NODES)
    parts = (part.mean(axis=0) for part in _each(curves, rows, reach, nodes, summed))
    return np.concatenate([np.empty(0), *parts])


def summed_draws(
    curves: Curves, rows: Predictors, weights: sparse.csc_array, reach: float
) -> FloatArray:
    """By group and draw, the sum of the rows' expected responses under weights by group and row."""
    sizes = abs(weights).sum(axis=1) ** 2 / np.maximum(weights.power(2).sum(axis=1), 1e-300)
    fewest = sizes[sizes > 0].min(initial=np.inf)
    nodes, start = int(np.clip(_NODES_A_SUM / np.sqrt(fewest), _FEWEST_NODES, _NODES_A_SUM)), 0
    total = np.zeros((weights.shape[0], curves.count))
    for part in _each(curves, rows, reach, nodes, True):
        total += weights[:, start : start + part.shape[1]] @ part.T
        start += part.shape[1]
    return total


def shares_without_mean(curves: Curves, rows: Predictors) -> FloatArray:
    """For the lower and the upper tail: the largest share of draws, at a few rows, with none."""
    some = rows.take(slice(0, None, rows.size // _TAIL_ROWS + 1))
    levels, out = np.r_[_TAIL_LEVELS, 1 - _TAIL_LEVELS], np.zeros(2)
    with np.errstate(all="ignore"):
        for _, quantiles in curves.quantiles(some, levels):
            steps = abs(np.diff(curves.support.clip(quantiles).reshape(*quantiles.shape[:2], 2, 3)))
            heavy = steps[..., 1] > steps[..., 0] * (_TAIL_LEVELS[0] / _TAIL_LEVELS[1]) ** _NO_MEAN
            heavy = (heavy & (steps[..., 0] > 0)) | ~np.isfinite(steps).all(axis=-1)
            out = np.maximum(out, heavy.mean(axis=0).max(axis=0))
    return out

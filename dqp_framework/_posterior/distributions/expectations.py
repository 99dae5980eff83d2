"""Expected responses, as integrals of the quantile function over the normal score."""

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.curves import MOST_THREADS, Chunk, Curves
from dqp_framework._threads import in_threads, one_blas_thread

# The normal scores at which the integral ends. An automatic map's tails hold little before the
# first, and beyond it only the share that stands for wild values.
REACHES = {True: 4.6, False: 7.0}
# The draws of one row have about this many nodes in all, and each has at least so many.
_NODES_A_ROW, _FEWEST_NODES = 1000, 12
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
    linked = chunk.quantiles_by_draw(special.ndtr(scores))
    with np.errstate(over="ignore"):
        values = curves.support.record(curves.bound.link.inverse(linked))
    return np.sum(values * shares, axis=1) / shares.sum(axis=1)  # type: ignore[no-any-return]


def _of_draws(chunk: Chunk, reach: float) -> FloatArray:
    count = chunk.curves.count
    nodes = max(int(_NODES_A_ROW * reach / REACHES[True]) // count, 2 * _FEWEST_NODES)
    shifts = (np.arange(count) * _GOLDEN % 1).argsort().argsort() + 0.5
    return _by_draw(chunk, reach, nodes, shifts[:, None] / count).mean(axis=0)  # type: ignore[no-any-return]


def expected(curves: Curves, rows: Predictors, reach: float) -> FloatArray:
    """By row, the mean of the posterior predictive distribution."""
    chunks = curves.chunks(rows, _NODES_A_ROW // curves.count + 2 * _FEWEST_NODES)
    with one_blas_thread:
        parts = in_threads(lambda item: _of_draws(item[1], reach), chunks, MOST_THREADS)
        return np.concatenate([np.empty(0), *parts])


def totals(
    curves: Curves,
    few: Curves,
    rows: Predictors,
    weights: FloatArray,
    groups: IntArray,
    reach: float,
) -> tuple[FloatArray, FloatArray]:
    """By group: the weighted sum of :func:`expected` under a ``few`` draws, and draws of the sum.

    The predictive distribution holds the field's error already. A draw that moves the rows by it
    as well is therefore centred again.
    """
    count = int(groups.max(initial=-1)) + 1
    # The errors of the rule cancel between rows, so a sum of many needs few nodes.
    sizes = np.bincount(groups, abs(weights)) ** 2 / np.maximum(
        np.bincount(groups, weights**2), 1e-300
    )
    nodes = int(
        np.clip(600 / np.sqrt(max(sizes.min(initial=np.inf), 1)), _FEWEST_NODES, 300)
        * reach
        / REACHES[True]
    )

    def of_chunk(item: tuple[slice, Chunk]) -> FloatArray:
        part, chunk = item
        shifts = np.random.default_rng(part.start).random((curves.count, 1)) + _GOLDEN * chunk.rows
        values = [_of_draws(attrs.evolve(chunk, curves=few), reach)[None]]
        values.append(_by_draw(chunk, reach, nodes, shifts % 1))
        sums = np.zeros((count, 1 + curves.count))
        np.add.at(sums, groups[part], (np.vstack(values) * weights[part]).T)
        return sums

    with one_blas_thread:
        parts = in_threads(of_chunk, curves.chunks(rows, nodes), MOST_THREADS)
        sums = sum(parts, np.zeros((count, 1 + curves.count)))
    means, draws = sums[:, :1], sums[:, 1:]
    middle, signed = draws.mean(axis=1, keepdims=True), np.sign(sums).std(axis=1, keepdims=True) > 0
    with np.errstate(all="ignore"):
        ratio = means / middle
        additive = signed | ~((ratio > 0.3) & (ratio < 1.1))
        return means[:, 0], np.where(additive, draws - middle + means, draws * ratio)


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

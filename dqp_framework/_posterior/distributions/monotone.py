"""Draws that are projected onto monotone curves.

Each draw's quantiles are computed along a fixed grid, with the other predictors held at a row's
values, and replaced by their isotonic regression (Lin and Dunson, 2014, "Bayesian monotone
regression using Gaussian process projection"). That keeps order, so the levels still never cross.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy import optimize, sparse, special, stats

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._data.terms.monotone import Axis
from dqp_framework._posterior.distributions.curves import MANY, Block, Chunk, Curves, Reserve

_GRID_ROWS = 2**13
_PIECE_ENTRIES = 2**21
# The normal scores of the quantiles between which a distribution function is interpolated.
_TAILS = np.array([3.4, 4.0, 5.0, 6.0, 7.0])
_SCORES = np.concatenate([-_TAILS[::-1], np.linspace(-3, 3, 31), _TAILS])


@attrs.frozen(eq=False)
class Projection:
    """Makes chunks whose quantiles are monotone along some axes."""

    axes: Sequence[Axis]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the grid."""
        return tuple(axis.weights.size for axis in self.axes)

    def __call__(
        self, curves: Curves, predictors: Predictors, per_row: int
    ) -> Iterator[tuple[slice, Chunk]]:
        if reserve := curves.reserve:
            # The tails' draws would need the whole grid again at each step of a search. Wide rows
            # get more draws than usual, since those on the grid cannot be matched to them.
            wide = Reserve(reserve.needed, lambda size: reserve.more(min(4 * size, MANY)), None)
            curves = attrs.evolve(curves, reserve=wide)
        step = curves.rows_at_once(max(per_row, _SCORES.size))
        if set(predictors.names) > {name for axis in self.axes for name in axis.variables}:
            step = min(step, _GRID_ROWS // math.prod(self.shape) + 1)
        for start in range(0, predictors.size, step):
            part = slice(start, min(start + step, predictors.size))
            rows = predictors.take(part)
            grids = self._grids(curves, rows, start)
            yield (
                part,
                MonotoneChunk(
                    curves, curves.block(predictors, part), np.arange(rows.size), grids=grids
                ),
            )

    def _grids(self, curves: Curves, rows: Predictors, start: int) -> "Grids":
        points = np.indices(self.shape).reshape(len(self.axes), -1)
        moved = {
            name: values[own]
            for axis, own in zip(self.axes, points, strict=True)
            for name, values in axis.variables.items()
        }
        held = attrs.evolve(rows, numeric=rows.numeric | dict.fromkeys(moved, np.zeros(rows.size)))
        first, grid = (np.arange(rows.size),) * 2 if curves.barring else held.sites()
        copies = rows.take(origins := np.repeat(first, points.shape[1]))
        tiled = {name: np.tile(values, first.size) for name, values in moved.items()}
        block = curves.block_at(
            attrs.evolve(copies, numeric=copies.numeric | tiled), start + origins
        )
        return Grids(self, block, grid, *self._corners(rows))

    def _corners(self, rows: Predictors) -> tuple[IntArray, FloatArray]:
        """Row by corner of its cell: the points, and their weights in a linear interpolation."""
        cells, into = [], []
        for axis in self.axes:
            name, ruler = next(iter(axis.variables.items()))
            sign = np.sign(ruler[-1] - ruler[0])
            position = np.interp(sign * rows.numeric[name], sign * ruler, np.arange(ruler.size))
            cells.append(np.minimum(position.astype(int), ruler.size - 2))
            into.append(position - cells[-1])
        steps = np.array(list(itertools.product((0, 1), repeat=len(cells)))).T[:, None]
        points = np.ravel_multi_index(tuple(np.array(cells)[..., None] + steps), self.shape)
        shares = np.array(into)[..., None]
        return points, np.where(steps, shares, 1 - shares).prod(axis=0)

    def project(self, values: FloatArray) -> FloatArray:
        """Values whose last axis runs over the grid. Each axis keeps the order along the others."""
        grids = values.reshape(-1, *self.shape)
        for number, axis in enumerate(self.axes, start=1):
            along = np.moveaxis(grids, number, -1)
            rising = _rising(along.reshape(-1, axis.weights.size), axis.weights)
            grids = np.moveaxis(rising.reshape(along.shape), -1, number)
        return grids.reshape(values.shape)


def _rising(series: FloatArray, weights: FloatArray) -> FloatArray:
    """Each series' isotonic regression. What lies beyond the data has no say in the rest."""
    series, (first, last) = series.copy(), np.flatnonzero(weights)[[0, -1]]
    inside = series[:, first : last + 1]
    if (falling := np.flatnonzero((np.diff(inside) < 0).any(axis=1))).size:
        # With each series scaled and set above the one before, one regression serves them all.
        some, lifts = inside[falling], 2.0 * np.arange(falling.size)[:, None]
        low, span = some.min(axis=1, keepdims=True), np.ptp(some, axis=1, keepdims=True)
        found = optimize.isotonic_regression(
            ((some - low) / span + lifts).ravel(),
            weights=np.tile(weights[first : last + 1], falling.size),
        ).x
        inside[falling] = low + span * (found.reshape(some.shape) - lifts)
    series[:, last:] = np.maximum.accumulate(series[:, last:], axis=1)
    series[:, first::-1] = np.minimum.accumulate(series[:, first::-1], axis=1)
    return series


@attrs.frozen(eq=False)
class Grids:
    """The grids through some rows, one after another in a block."""

    projection: Projection
    block: Block
    grid: IntArray
    """Each row's grid."""
    points: IntArray
    shares: FloatArray


@attrs.frozen(eq=False)
class MonotoneChunk(Chunk):
    """A chunk whose distributions are those that the projected quantiles describe."""

    grids: Grids = attrs.field(kw_only=True)
    _tables: dict[Curves, FloatArray] = attrs.field(factory=dict, kw_only=True)
    """The quantiles at ``_SCORES`` of the ``_covered`` rows, which chunks made from it share."""
    _covered: IntArray = attrs.field(
        default=attrs.Factory(lambda self: self.rows, takes_self=True), kw_only=True
    )

    def redrawn(self, curves: Curves, rows: IntArray) -> Iterator[tuple[IntArray, Chunk]]:
        step = curves.rows_at_once(_SCORES.size)
        for own in (rows[start : start + step] for start in range(0, rows.size, step)):
            yield own, MonotoneChunk(curves, self.block, self.rows[own], grids=self.grids)

    def take(self, rows: IntArray) -> "MonotoneChunk":
        return attrs.evolve(self, rows=self.rows[rows], known=None)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        grids, draws = self.grids, self.curves.count
        size, points, shares = math.prod(grids.projection.shape), grids.points, grids.shares
        # Rows that are asked for the same levels can share a grid.
        alike = levels.ndim == 1 or not np.ptp(levels, axis=1).any()
        keys = grids.grid[self.rows] if alike else np.arange(self.rows.size)
        first, own = np.unique(keys, return_index=True, return_inverse=True)[1:]
        count = levels.size if levels.ndim == 1 else 1
        out = np.empty((self.rows.size, draws * count))
        step = _PIECE_ENTRIES // (draws * size * (count + 2 + self.bound.latents)) + 1
        for start in range(0, first.size, step):
            some = first[start : start + step]
            at = (grids.grid[self.rows[some], None] * size + np.arange(size)).ravel()
            asked = levels if levels.ndim == 1 else np.repeat(levels[:, some], size, axis=1)
            found = Chunk(self.curves, grids.block, at).quantiles(asked).swapaxes(1, 2)
            found = grids.projection.project(found.reshape(-1, some.size, size))
            rows = np.flatnonzero((own >= start) & (own < start + step))
            columns = (own[rows, None] - start) * size + points[self.rows[rows]]
            starts = np.arange(rows.size + 1) * points.shape[1]
            entries = (shares[self.rows[rows]].ravel(), columns.ravel(), starts)
            out[rows] = (
                sparse.csr_array(entries, (rows.size, at.size)) @ found.reshape(-1, at.size).T
            )
        return out.reshape(self.rows.size, draws, count).swapaxes(0, 1)

    def quantiles_by_draw(self, levels: FloatArray) -> FloatArray:
        """Rows that share a grid must share their levels, so all take the first row's."""
        each = (np.repeat(own[:, :1], self.rows.size, axis=1) for own in levels.swapaxes(0, 1))
        return np.stack([self.quantiles(own)[..., 0] for own in each], axis=1)

    @functools.cached_property
    def _table(self) -> FloatArray:
        if self.curves not in self._tables:
            whole = attrs.evolve(self, rows=self._covered, known=None)
            self._tables[self.curves] = whole.quantiles(special.ndtr(_SCORES))
        return self._tables[self.curves][:, np.searchsorted(self._covered, self.rows)]

    def _scores(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Draw by row: the normal score of each row's point, and the log density there."""
        cell = np.sum(self._table[..., 1:-1] <= y[:, None], axis=2)
        low, high = (
            np.take_along_axis(self._table, cell[..., None] + k, 2)[..., 0] for k in (0, 1)
        )
        slope = np.diff(_SCORES)[cell] / np.maximum(high - low, 1e-100)
        scores = _SCORES[cell] + slope * (y - low)
        return scores, stats.norm.logpdf(scores) + np.log(slope)

    def mixture(self, points: FloatArray) -> FloatArray:
        out = np.empty((3, *points.shape))
        for i, (scores, log_density) in enumerate(map(self._scores, points)):
            parts = [special.ndtr(scores), special.ndtr(-scores), np.exp(log_density)]
            out[:, i] = self.curves.shares_of_draws @ np.array(parts)
        return out

    def log_probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        (start, log_density), (end, _) = self._scores(lower), self._scores(upper)
        outer, inner = special.log_ndtr(np.where(start > -end, (-end, -start), (start, end)))
        with np.errstate(all="ignore"):
            return np.where(lower == upper, log_density, inner + np.log(-np.expm1(outer - inner)))

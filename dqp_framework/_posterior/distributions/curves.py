"""Each draw's conditional distribution at any rows, computed a chunk at a time."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import Conditioned
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.progress import with_progress
from dqp_framework._threads import in_threads
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._model.adjustments import from_logarithm, to_logarithm
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.engine._model.stacked import Noise, StackedDesign
from dqp_framework.engine._model.tilted import Tilted

_CHUNK_ENTRIES = 2**22
# So few rows keep the loops' arrays in the processor's cache.
_CHUNK_ROWS = 1024
_BLOCK_ROWS = 2**14
MOST_THREADS = 16
# So many draws stand for any number.
MANY = 1024


@attrs.frozen
class Support:
    """The values that a response takes: bounds on which it is piled, and its rounding."""

    floor: float = -math.inf
    ceiling: float = math.inf
    resolution: float = 0.0
    origin: float = 0.0
    """One value on the lattice of rounded responses."""

    def clip(self, values: FloatArray) -> FloatArray:
        """Move what would be recorded as a bound onto that bound."""
        if self.floor > -math.inf:
            values = np.where(values <= self.floor + self.resolution / 2, self.floor, values)
        if self.ceiling < math.inf:
            values = np.where(values >= self.ceiling - self.resolution / 2, self.ceiling, values)
        return values

    def record(self, values: FloatArray) -> FloatArray:
        """Responses as they would be recorded."""
        if self.resolution > 0:
            steps = np.round((values - self.origin) / self.resolution)
            values = self.origin + steps * self.resolution
        return self.clip(values)


class Block(NamedTuple):
    """What the draws need of some rows."""

    design: StackedDesign
    pyramid: Pyramid
    size: int
    unknown: FloatArray | None
    """For conditioned rows: the field's standard deviation, over that of the innovation."""
    knots: FloatArray | None
    """Where each row's link goes straight, if it does."""
    errors: FloatArray | None
    """By draw and row: the field's error in those standard deviations, unless rows share one."""
    doubts: FloatArray | None = None
    """By row, what gaps that nothing marks add to the trend and to the log scale."""


@attrs.frozen(eq=False)
class Chunk:
    """Some draws at a few rows of a block. Responses and quantiles are on the link's scale."""

    curves: "Curves"
    block: Block
    rows: IntArray
    known: FloatArray | None = None
    """``eta``, if it has been computed already."""

    @property
    def bound(self) -> BoundModel:
        """The model."""
        return self.curves.bound

    @functools.cached_property
    def pyramid(self) -> Pyramid:
        """The pyramid at these rows."""
        return self.block.pyramid.at(self.rows)

    @functools.cached_property
    def eta(self) -> FloatArray:
        """By additive predictor, draw and row. It is left to the thread that needs it."""
        if self.known is not None:
            return self.known
        curves, unknown = self.curves, self.block.unknown
        noise = None if curves.seed is None else curves.noise
        eta = self.block.design.forward(curves.flat, self.rows, noise)
        if self.block.doubts is not None:
            eta[:2] += self.block.doubts[:, None, self.rows]
        if curves.with_field and unknown is not None:
            spread = np.exp(eta[1]) * self.bound.law.width * unknown[self.rows]
            errors = self.block.errors
            shared = curves.noise(len(self.bound.slots), 1)[0]
            eta[0] += spread * (shared if errors is None else errors[:, self.rows])
        return eta

    @property
    def _laws(self) -> Distributions | Tilted:
        laws = Distributions(self.bound, self.pyramid, self.eta, self.curves.flat)
        return laws if self.bound.tilt is None else Tilted(laws, self.bound.tilt)

    def take(self, rows: IntArray) -> "Chunk":
        """Some of the rows."""
        return Chunk(self.curves, self.block, self.rows[rows], self.eta.take(rows, 2))

    def thinned(self, size: int) -> "Chunk":
        """About so many of the draws."""
        draws = np.arange(0, self.curves.count, -(-self.curves.count // size))
        return attrs.evolve(self, curves=self.curves.pick(draws), known=self.eta.take(draws, 1))

    def redrawn(self, curves: "Curves", rows: IntArray) -> Iterator[tuple[IntArray, "Chunk"]]:
        """Some of the rows under other draws, a few at a time."""
        step = curves.rows_at_once(1)
        for own in (rows[start : start + step] for start in range(0, rows.size, step)):
            yield own, attrs.evolve(self, curves=curves, rows=self.rows[own], known=None)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """Draw by row by level. ``levels`` is a vector, or one level for each draw and row."""
        order = np.argsort(levels) if levels.ndim == 1 else np.zeros(1, dtype=int)
        out = self._quantiles(levels[order] if levels.ndim == 1 else levels[:, None])
        return (out if np.all(np.diff(order) > 0) else out[:, np.argsort(order)]).swapaxes(1, 2)

    def quantiles_by_draw(self, levels: FloatArray) -> FloatArray:
        """By draw, level and row, as the levels are; those rise, and rows may share them."""
        shape = (*levels.shape[:2], self.rows.size)
        return self._quantiles(np.broadcast_to(levels, shape) if levels.shape[2] > 1 else levels)

    def _quantiles(self, levels: FloatArray) -> FloatArray:
        out, knots = self._laws.quantiles(levels), self.block.knots
        return out if knots is None else to_logarithm(out, knots[self.rows])

    def _additive(self, values: FloatArray) -> tuple[FloatArray, Any]:
        """Values by row on the scale of the trend, and what that adds to a log density."""
        knots = self.block.knots
        return (values, 0.0) if knots is None else from_logarithm(values, knots[self.rows])

    def mixture(self, points: FloatArray) -> FloatArray:
        """The draws' mean probability below, probability above and density, by point and row."""
        points, log_slope = self._additive(points)
        sums = self._laws.mixture(points, self.curves.shares_of_draws)
        sums[2] *= np.exp(log_slope)
        return sums

    def log_probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Draw by row: the log probability of an interval, or the log density at a point."""
        point, (lower, log_slope) = lower == upper, self._additive(lower)
        found = self._laws.log_probability(lower, self._additive(upper)[0])
        return found + np.where(point, log_slope, 0.0)

    def between(self, levels: FloatArray, limits: FloatArray | None) -> FloatArray:
        """By draw and row, the levels that these are of the law between each row's limits."""
        if limits is None:
            return levels
        ends, open_below = self.bound.link.forward(limits), np.full(self.rows.size, -np.inf)
        low, high = (np.exp(self.log_probability(open_below, end)) for end in ends)
        return np.clip(low + levels * (high - low), 1e-17, 1 - 1e-16)  # type: ignore[no-any-return]


class Reserve(NamedTuple):
    """The draws to turn to, where a few representative ones will not do."""

    needed: Callable[[FloatArray], IntArray]
    """From the few draws' ``eta``: how many draws each row needs, or 0 if those will do."""
    more: Callable[[int], "Curves"]
    tails: Callable[[], "Curves"] | None


@attrs.frozen(eq=False, slots=False)
class Curves:
    """Draws of a bound model."""

    bound: BoundModel
    weights: FloatArray
    """Chain by draw by weight."""
    theta: FloatArray
    seed: int | None
    """Seeds the part of each process that its basis does not explain; ``None`` leaves that out."""
    support: Support
    condition: Callable[[Predictors, slice | IntArray], Conditioned] | None = None
    """For a dependent fit: conditions some rows, given their places among those asked for."""
    barring: bool = attrs.field(default=False, kw_only=True)
    """Whether ``condition`` bars a neighbour from some rows, so that equal rows can differ."""
    with_field: bool = False
    """Whether each draw is moved by what is unknown of the field at a row.

    That is part of a quantile's uncertainty, but the innovation's law already holds it.
    """
    field_errors: FloatArray | None = attrs.field(default=None, kw_only=True)
    """Those moves by draw and row that is asked for. Without them all rows get the same, which
    is right for each row alone."""
    progress: bool = False
    """Whether a pass over the rows shows a bar, if it turns out to be long."""
    shares: FloatArray | None = None
    """Each draw's share in a mixture, if those are not equal."""
    given_noise: Noise | None = None
    """For draws picked from others: what takes the place of that which ``seed`` would give."""
    reserve: Reserve | None = None
    constrain: Callable[["Curves", Predictors, int], Iterator[tuple[slice, Chunk]]] | None = None
    """For a constrained fit: what makes its :meth:`chunks`."""
    block_rows: int = attrs.field(default=_BLOCK_ROWS, kw_only=True)
    """So many rows have their bases evaluated together."""
    _noises: dict[tuple[int, int], FloatArray] = attrs.field(factory=dict, init=False)

    @property
    def count(self) -> int:
        """The number of draws in all chains."""
        return self.weights.shape[0] * self.weights.shape[1]

    @functools.cached_property
    def flat(self) -> FloatArray:
        """Draw by weight, chain after chain."""
        return self.weights.reshape(self.count, -1)

    @property
    def shares_of_draws(self) -> FloatArray:
        """Each draw's share in a mixture."""
        return np.full(self.count, 1 / self.count) if self.shares is None else self.shares

    def pick(self, draws: IntArray) -> "Curves":
        """Some of the draws, as one chain."""
        theta = self.theta.reshape(self.count, -1)[None, draws]
        noise = functools.cache(lambda number, features: self._noise(number, features)[:, draws])
        return attrs.evolve(
            self,
            weights=self.flat[None, draws],
            theta=theta,
            shares=None,
            given_noise=noise,
            reserve=None,
        )

    def _normals(self, key: tuple[int, ...], features: int) -> FloatArray:
        """Fixed by the seed, and opposite in successive draws so as to add no error to means."""
        chains, draws = self.weights.shape[:2]
        stream = np.random.default_rng([self.seed or 0, *key])
        half = stream.standard_normal(((draws + 1) // 2, 1, chains, features))
        paired = np.concatenate([half, -half], axis=1).reshape(-1, chains, features)
        return paired[:draws].swapaxes(0, 1).reshape(-1, features)

    def _noise(self, number: int, features: int) -> FloatArray:
        if self.given_noise is not None:
            return self.given_noise(number, features)
        if number == len(self.bound.slots):
            return self._normals((number,), features)[None]
        slot = self.bound.slots[number]
        copies = [self._normals((number, copy), features) for copy in range(len(slot.outputs))]
        return np.array(copies) * slot.amplitude(self.theta).reshape(-1, 1)

    def noise(self, number: int, features: int) -> FloatArray:
        """By copy, draw and feature: the weights of what a slot's basis does not explain.

        The number after the last slot's stands for what is unknown of the field.
        """
        if (number, features) not in self._noises:
            self._noises[number, features] = self._noise(number, features)
        return self._noises[number, features]

    def rows_at_once(self, per_row: int) -> int:
        """The size of a chunk, for work that makes ``per_row`` values a draw."""
        copies = 1 + 3 * bool(self.bound.direct or self.bound.tilt)
        entries = self.count * (self.bound.outputs + per_row * copies)
        return min(max(_CHUNK_ENTRIES // entries, 1), _CHUNK_ROWS)

    def block(self, predictors: Predictors, part: slice) -> Block:
        """Evaluate the bases at a slice of the rows that were asked for."""
        return self.block_at(predictors.take(part), part)

    def block_at(self, rows: Any, places: slice | IntArray) -> Block:
        """Evaluate the bases at rows that stand for those at these places."""
        block = self._plain_block(rows, places)
        lacking = [name for name, gaps in rows.gaps.items() if gaps.any()]
        return (
            block._replace(doubts=self._doubts(block, rows, places, lacking)) if lacking else block
        )

    def _doubts(
        self, block: Block, rows: Predictors, places: slice | IntArray, lacking: list[str]
    ) -> FloatArray:
        """The trend is tried to either side of each gap, and its variance joins the noise's."""
        at = np.arange(rows.size) + (places.start or 0) if isinstance(places, slice) else places
        centre = self.flat.mean(axis=0)[None]
        trend, log_scale = block.design.forward(centre, np.arange(rows.size), None)[:2, 0]
        shift, variance = np.zeros((2, rows.size))
        for name in lacking:
            own = np.flatnonzero(rows.gaps[name])
            moved = self._plain_block(rows.take(own)._to_either_side(name), np.tile(at[own], 2))
            changes = moved.design.forward(centre, np.arange(moved.size), None)[0, 0]
            changes = changes.reshape(2, -1) - trend[own]
            # The two stand for two thirds of a law, whose other third is at the filled value.
            shift[own] += (mean := changes.sum(axis=0) / 3)
            variance[own] += np.sum(changes**2, axis=0) / 3 - mean**2
        noise = self.bound.law.width * np.exp(log_scale.clip(-150, 150))
        return np.array([shift, 0.5 * np.log1p(variance / noise**2)])

    def _plain_block(self, rows: Any, places: slice | IntArray) -> Block:
        rows = self.condition(rows, places) if self.condition else rows
        unknown = rows.unknown if self.condition else None
        design, tail = StackedDesign.at(self.bound, rows), self.bound.tail
        knots = None
        if tail is not None:
            weights = np.pad(tail.weights, (0, self.bound.size - tail.weights.size))  # any tilt's
            knots = design.forward(weights[None], np.arange(rows.size), None)[0, 0] + tail.reach
        errors = None if self.field_errors is None else self.field_errors[:, places]
        return Block(design, self.bound.pyramid(rows), rows.size, unknown, knots, errors)

    def chunks(self, predictors: Predictors, per_row: int = 1) -> Iterator[tuple[slice, Chunk]]:
        """Consecutive rows with their chunk, for work that makes ``per_row`` values a draw."""

        def each() -> Iterator[tuple[slice, Chunk]]:
            step = self.rows_at_once(per_row)
            for first in range(0, predictors.size, self.block_rows):
                block = self.block(predictors, slice(first, first + self.block_rows))
                for start in range(0, block.size, step):
                    stop = min(start + step, block.size)
                    yield (
                        slice(first + start, first + stop),
                        Chunk(self, block, np.arange(start, stop)),
                    )

        chunks = self.constrain(self, predictors, per_row) if self.constrain else each()
        return with_progress(chunks, predictors.size) if self.progress else chunks

    def quantiles(
        self,
        predictors: Predictors,
        levels: FloatArray,
        reduce: Callable[[FloatArray], FloatArray] = np.asarray,
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Consecutive rows with their quantiles by draw, row and level, not yet clipped."""

        def of_chunk(item: tuple[slice, Chunk]) -> tuple[slice, FloatArray]:
            return item[0], reduce(self.bound.link.inverse(item[1].quantiles(levels)))

        return in_threads(of_chunk, self.chunks(predictors, levels.size), MOST_THREADS)

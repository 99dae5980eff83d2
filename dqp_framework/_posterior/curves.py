"""Each draw's conditional distribution at any rows, computed a chunk at a time."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import Conditioned
from dqp_framework._data import Predictors
from dqp_framework._threads import in_threads
from dqp_framework.engine._additive import AdditivePredictors, shape_weights
from dqp_framework.engine._bound import BoundModel
from dqp_framework.engine._likelihood import Likelihood, Workspace, score_draws
from dqp_framework.engine._mixture import add_draws
from dqp_framework.engine._placement import Rows
from dqp_framework.engine._pyramid import Pyramid
from dqp_framework.engine._quantiles import quantile_draws

_CHUNK_ENTRIES = 2**22
_DESIGN_ROWS = 2**17
# The design of conditioned rows is dense.
_CONDITIONED_ROWS = 2**14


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


@attrs.frozen(eq=False)
class Chunk:
    """All draws at a few rows. Responses and quantiles here are on the link's scale."""

    bound: BoundModel
    pyramid: Pyramid
    eta: FloatArray
    shapes: FloatArray

    def take(self, rows: IntArray) -> "Chunk":
        """Some of the rows."""
        return Chunk(self.bound, self.pyramid.at(rows), self.eta.take(rows, 2), self.shapes)

    def _likelihood(self, lower: FloatArray, upper: FloatArray) -> Likelihood:
        ends = (np.array(end, dtype=float) for end in (lower, upper))
        rows = Rows(*ends, np.ones(lower.size), np.arange(lower.size + 1))  # type: ignore[call-arg]
        return Likelihood(rows, self.pyramid, self.bound.law)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """Draw by row by level. ``levels`` is a vector, or one level for each draw and row."""
        _, draws, rows = self.eta.shape
        order = np.argsort(levels) if levels.ndim == 1 else np.zeros(1, dtype=int)
        asked = levels[None, order, None] if levels.ndim == 1 else levels[:, None, :]
        work = Workspace.of(self._likelihood(np.zeros(rows), np.zeros(rows)))
        out = np.empty((draws, order.size, rows))
        quantile_draws(self.pyramid, self.bound.law, work, self.eta, self.shapes, asked.copy(), out)
        return (out if np.all(np.diff(order) > 0) else out[:, np.argsort(order)]).swapaxes(1, 2)

    def mixture(self, points: FloatArray) -> FloatArray:
        """The draws' mean probability below, probability above and density, by point and row."""
        likelihood, sums = self._likelihood(points[0], points[0]), np.zeros((3, *points.shape))
        work, points = Workspace.of(likelihood), np.ascontiguousarray(points)
        add_draws(likelihood, work, self.eta, self.shapes, points, sums)
        return sums / self.eta.shape[1]

    def log_probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Draw by row: the log probability of an interval, or the log density at a point."""
        empty = np.isinf(lower) & (lower == upper)
        likelihood = self._likelihood(np.where(empty, 0.0, lower), np.where(empty, 0.0, upper))
        out = np.empty(self.eta.shape[1:])
        score_draws(likelihood, Workspace.of(likelihood), self.eta, self.shapes, out, False)
        out[:, empty] = -np.inf
        return out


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
    condition: Callable[[Predictors, slice], Conditioned] | None = None
    """For a dependent fit: conditions a slice of the rows that were asked for."""
    with_field: bool = False
    """Whether each draw is moved by what is unknown of the field at a row.

    That is part of a quantile's uncertainty, but the innovation's law already holds it.
    """
    progress: bool = False
    """Whether a pass over the rows shows a bar, if it turns out to be long."""

    @property
    def count(self) -> int:
        """The number of draws in all chains."""
        return self.weights.shape[0] * self.weights.shape[1]

    def first(self, draws: int) -> "Curves":
        """The first draws of each chain."""
        return attrs.evolve(self, weights=self.weights[:, :draws], theta=self.theta[:, :draws])

    def _normals(self, key: tuple[int, ...], features: int) -> FloatArray:
        """Fixed by the seed, and opposite in successive draws so as to add no error to means."""
        chains, draws = self.weights.shape[:2]
        stream = np.random.default_rng([self.seed or 0, *key])
        half = stream.standard_normal(((draws + 1) // 2, 1, chains, features))
        paired = np.concatenate([half, -half], axis=1).reshape(-1, chains, features)
        return paired[:draws].swapaxes(0, 1).reshape(-1, features)

    def _noise(self, number: int, features: int) -> FloatArray:
        """By copy, draw and feature: the weights of what a slot's basis does not explain."""
        slot = self.bound.slots[number]
        copies = [self._normals((number, copy), features) for copy in range(len(slot.outputs))]
        return np.array(copies) * slot.amplitude(self.theta).reshape(-1, 1)

    def chunks(
        self, predictors: Predictors, per_row: int = 1, draws: IntArray | None = None
    ) -> Iterator[tuple[slice, Chunk]]:
        """Consecutive rows with their chunk, for work that makes ``per_row`` values a draw."""
        chosen = np.arange(self.count) if draws is None else draws
        weights = self.weights.reshape(self.count, -1)[chosen]
        shapes = shape_weights(self.bound, weights)

        @functools.cache
        def noise(number: int, features: int) -> FloatArray:
            return self._noise(number, features)[:, chosen].reshape(-1, features)

        step = max(_CHUNK_ENTRIES // (chosen.size * (2 + self.bound.latents + per_row)), 1)
        span = _DESIGN_ROWS if self.condition is None else _CONDITIONED_ROWS
        for first in range(0, predictors.size, span):
            part = slice(first, first + span)
            block: Any = (
                self.condition(predictors, part) if self.condition else predictors.take(part)
            )
            additive, pyramid = AdditivePredictors.at(self.bound, block), self.bound.pyramid(block)
            for start in range(0, block.size, step):
                rows = slice(start, min(start + step, block.size))
                eta = additive.take(rows).forward(weights, None if self.seed is None else noise)
                if self.with_field and self.condition:
                    unknown = np.exp(eta[1]) * self.bound.law.width * block.unknown[rows]
                    eta[0] += unknown * self._normals((len(self.bound.slots),), 1)[chosen]
                chunk = Chunk(self.bound, pyramid.at(rows), eta, shapes)
                yield slice(first + rows.start, first + rows.stop), chunk

    def quantiles(
        self, predictors: Predictors, levels: FloatArray
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Consecutive rows with their quantiles by draw, row and level, not yet clipped."""

        def of_chunk(item: tuple[slice, Chunk]) -> tuple[slice, FloatArray]:
            return item[0], self.bound.link.inverse(item[1].quantiles(levels))

        return in_threads(of_chunk, self.chunks(predictors, levels.size))

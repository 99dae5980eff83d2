"""The distributions at some rows under some draws, on the link's scale."""

from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework.engine._compiled.likelihood import Likelihood, Workspace, score_draws
from dqp_framework.engine._compiled.placement import Rows
from dqp_framework.engine._compiled.predictive import add_draws
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._compiled.quantiles import quantile_draws
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.direct import Placed


class Distributions(NamedTuple):
    """The one place where a query chooses between a map's table and the map itself."""

    bound: BoundModel
    pyramid: Pyramid
    eta: FloatArray
    """By additive predictor, draw and row."""
    weights: FloatArray
    """By draw. Only the shapes' are read."""

    @classmethod
    def at(
        cls, bound: BoundModel, rows: Predictors, eta: FloatArray, weights: FloatArray
    ) -> "Distributions":
        """With the pyramid at these rows."""
        return cls(bound, bound.pyramid(rows), eta, weights)

    def _likelihood(self, lower: FloatArray, upper: FloatArray) -> Likelihood:
        ends = (np.array(end, dtype=float) for end in (lower, upper))
        rows = Rows(*ends, np.ones(lower.size), np.arange(lower.size + 1))  # type: ignore[call-arg]
        return Likelihood(rows, self.pyramid, self.bound.compiled_law)

    def _inputs(self, first: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """What the loops read, with ``first`` in place of the trend and the log scale."""
        eta = self.eta[: 2 + self.bound.latents]
        eta = eta if first is None else np.concatenate([first, eta[2:]])
        return eta, self.bound.table_shapes(self.weights)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """By draw, level and row. ``levels`` is an increasing vector, or has that shape too."""
        (_, draws, rows), direct = self.eta.shape, self.bound.direct
        asked = levels[None, :, None] if levels.ndim == 1 else levels
        likelihood = self._likelihood(np.zeros(rows), np.zeros(rows))
        out, work = np.empty((draws, asked.shape[1], rows)), Workspace.of(likelihood)
        inputs = self._inputs(np.zeros((2, draws, rows)) if direct else None)
        quantile_draws(
            self.pyramid, likelihood.law, work, *inputs, np.ascontiguousarray(asked), out
        )
        if direct is None:
            return out
        points = direct.points(out.swapaxes(0, 1), self.bound.deviates(self.weights, self.eta))
        points = np.maximum.accumulate(points) * np.exp(np.clip(self.eta[1], -300, 300))
        return (self.eta[0] + points).swapaxes(0, 1)  # type: ignore[no-any-return]

    def mixture(self, points: FloatArray, shares: FloatArray) -> FloatArray:
        """The draws' mean probability below, probability above and density, by point and row."""
        return self._sums(points, shares, 1)[:, 0]

    def tails_and_density(self, points: FloatArray) -> FloatArray:
        """The same three, each by draw, point and row."""
        return self._sums(points, np.ones(len(self.weights)), len(self.weights))

    def _sums(self, points: FloatArray, shares: FloatArray, places: int) -> FloatArray:
        likelihood, direct = self._likelihood(points[0], points[0]), self.bound.direct
        work, sums = Workspace.of(likelihood), np.zeros((3, places, *points.shape))
        if direct is None:
            add_draws(likelihood, work, *self._inputs(), shares, np.ascontiguousarray(points), sums)
            return sums
        deviates, zero = self.bound.deviates(self.weights, self.eta), np.zeros((1, points.shape[1]))
        for i, y in enumerate(points):
            given = Placed(direct, y, y, False).inputs(self.eta, deviates)
            own = np.zeros((3, places, *zero.shape))
            add_draws(likelihood, work, *self._inputs(given.eta), shares, zero, own)
            sums[:, :, i] = own[:, :, 0]
        return sums

    def log_probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """By draw and row: the log probability of an interval, or the log density at a point."""
        empty, first = np.isinf(lower) & (lower == upper), None
        lower, upper = np.where(empty, 0.0, lower), np.where(empty, 0.0, upper)
        if (direct := self.bound.direct) is not None:
            placed = Placed(direct, lower, upper, False)
            given = placed.inputs(self.eta, self.bound.deviates(self.weights, self.eta))
            empty = empty | ((lower == upper) & (given.log_density == -np.inf))
            lower, upper, first = placed.lower, placed.upper, given.eta
        likelihood, out = self._likelihood(lower, upper), np.empty(self.eta.shape[1:])
        score_draws(likelihood, Workspace.of(likelihood), *self._inputs(first), out, False)
        return np.where(empty, -np.inf, out)

    def cdf(self, points: FloatArray) -> FloatArray:
        """By draw and row, at one point for each row."""
        finite = np.isfinite(points)
        found = self.log_probability(np.full(points.size, -np.inf), np.where(finite, points, 0.0))
        return np.where(finite, np.exp(found), points > 0)

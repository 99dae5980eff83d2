"""Where the training rows lie under the first stage."""

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.engine._model.target import Target
from dqp_framework.engine._model.tilt import BoundTilt

# No level is nearer than this to an end, and no interval of levels is narrower.
_LEAST = 1e-12
# With this many rows for each weight, none has much leverage.
_MOST_LEVERAGE, _ROWS_A_WEIGHT = 0.8, 50
_STEP, _BINS = 1e-3, 30


@attrs.frozen(eq=False)
class Levels:
    """Each row's interval of levels, and for a truncated row that of its limits."""

    target: Target
    centre: FloatArray
    eta: FloatArray
    """At the centre, by additive predictor and row."""
    scores: FloatArray
    """The normal scores of the intervals' ends, and then of any limits, by row."""
    leverages: FloatArray

    @classmethod
    def of(
        cls,
        target: Target,
        centre: FloatArray,
        covariance: FloatArray | None = None,
        fitted: BoolArray | bool = True,
    ) -> "Levels":
        """At some weights, whose covariance shows how far each row has pulled the trend.

        Such a row's residual is too small, so it is studentised. A hurdle has not ``fitted`` all.
        """
        eta, leverages = (
            target.additive.forward(centre[None])[:, 0],
            np.zeros(target.predictors.size),
        )
        if covariance is not None and target.predictors.size < _ROWS_A_WEIGHT * target.size:
            unit = target.bound.law.width * np.exp(eta[1].clip(-150, 150))
            leverages = target.additive.trend_variances(covariance) * fitted / unit**2
            leverages = np.minimum(np.minimum(target.rows.weights, 1.0) * leverages, _MOST_LEVERAGE)
            eta[1] += 0.5 * np.log1p(-leverages)
        return cls(
            target, centre, eta, _scores(target, eta[:, None], centre[None])[:, 0], leverages
        )

    def take(self, rows: slice) -> "Levels":
        """Those of some rows."""
        return Levels(
            self.target.take(rows),
            self.centre,
            self.eta[:, rows],
            self.scores[:, rows],
            self.leverages[rows],
        )

    @property
    def own_pulls(self) -> FloatArray:
        """About how far each row has moved its own trend."""
        unit = self.target.bound.law.width * np.exp(self.eta[1].clip(-150, 150))
        scores = special.ndtri(special.ndtr(self.scores[:2]).mean(axis=0))
        return self.leverages / (1 - self.leverages) * unit * scores  # type: ignore[no-any-return]

    def explained_by(self, values: FloatArray) -> float:
        """The levels' sum of squares between bins of some values. Equal values share a bin."""
        edges = np.quantile(values, np.linspace(0, 1, min(values.size // 8, _BINS) + 1)[1:-1])
        bins, levels = np.searchsorted(edges, values), special.ndtr(self.scores[:2]).mean(axis=0)
        sums, counts = np.bincount(bins, levels - levels.mean()), np.bincount(bins)
        return float(np.sum(sums**2 / np.maximum(counts, 1)) - np.count_nonzero(counts) / 12)

    @property
    def probabilities(self) -> FloatArray:
        """Of each row's interval."""
        return np.maximum(np.diff(special.ndtr(self.scores[:2]), axis=0)[0], _LEAST)  # type: ignore[no-any-return]

    def cells(
        self, tilt: BoundTilt, shift: float = 0.0, rows: slice = slice(None)
    ) -> tuple[FloatArray, FloatArray]:
        """Row by node and pile: what its likelihood sums above the line, and what below.

        The likelihood is relative to the first stage's. ``shift`` is added to every normal score.
        """
        target, ends = self.target, special.ndtr(self.scores[:, rows] + shift)
        seen = shares_of(tilt, ends[:2], tilt.on_pile(*(end[rows] for end in target.rows[:2])))
        if (limits := target.response.limits) is None:
            return seen, np.append(tilt.masses, np.ones(len(tilt.piles)))[None]
        return seen, shares_of(
            tilt, ends[2:], tilt.on_pile(*target.bound.link.forward(limits[:, rows]))
        )

    def slopes(self) -> FloatArray:
        """Row by weight of the first stage: the derivative of the row's normal score."""
        target, bound = self.target, self.target.bound
        shapes, outputs = len(bound.shapes), len(self.eta)
        steps = np.full((outputs + shapes, self.eta.shape[1]), _STEP)
        steps[0] *= bound.law.width * np.exp(self.eta[1].clip(-150, 150))
        moved = np.eye(outputs + shapes)
        eta = self.eta[:, None] + moved[:outputs, :, None] * steps
        weights = np.tile(self.centre, (len(moved), 1))
        weights[:, :shapes] += _STEP * moved[:, outputs:]
        changes = _scores(target, eta, weights)[:2] - self.scores[:2, None]
        closed = np.isfinite(target.rows[:2])[:, None]
        by_output = np.sum(changes * closed, axis=0) / np.maximum(closed.sum(axis=0), 1) / steps
        output_of = outputs + np.arange(bound.size)
        for slot in bound.slots:
            output_of[slot.weights] = np.repeat(slot.outputs, slot.width)
        return target.additive.dense() * by_output.T[:, output_of]  # type: ignore[no-any-return]


def _scores(target: Target, eta: FloatArray, weights: FloatArray) -> FloatArray:
    """By end, draw and row."""
    laws = Distributions.at(target.bound, target.predictors, eta, weights)
    (lower, upper, *_), limits = target.rows, target.response.limits
    found = [laws.cdf(lower)]
    found.append(found[0] if np.array_equal(lower, upper) else laws.cdf(upper))
    found += () if limits is None else map(laws.cdf, target.bound.link.forward(limits))
    return special.ndtri(np.clip(np.nan_to_num(found, nan=0.5), _LEAST, 1 - _LEAST))  # type: ignore[no-any-return]


def shares_of(tilt: BoundTilt, ends: FloatArray, on_pile: BoolArray) -> FloatArray:
    """Each node's share in the mean density over some intervals, and what a pile adds to that."""
    (low, high), grid, rows = ends, tilt.grid, np.arange(len(on_pile))
    out = np.zeros((low.size, grid.below.size + on_pile.shape[1]))
    first, last = (np.searchsorted(grid.below[1:-1], end) for end in (low, high))
    into = np.clip(((low + high) / 2 - grid.below[first]) / grid.widths[first], 0.0, 1.0)
    out[rows, first], out[rows, first + 1] = 1 - into, into
    if (wide := np.flatnonzero((last > first) & (high - low > _LEAST))).size:
        start, end = (
            np.clip((end[wide, None] - grid.below[:-1]) / grid.widths, 0.0, 1.0)
            for end in (low, high)
        )
        mass = (end - start) * grid.widths
        mass /= mass.sum(axis=1, keepdims=True)
        upper = mass * (start + end) / 2
        out[wide, : grid.below.size] = np.pad(mass - upper, ((0, 0), (0, 1)))
        out[wide, 1 : grid.below.size] += upper
    out[:, grid.below.size :] = on_pile / np.maximum(high - low, _LEAST)[:, None]
    return out

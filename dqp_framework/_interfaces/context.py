"""What a component may know of the data when it is bound."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError

_MOST_ROWS = 20_000


def weighted_quantiles(
    values: FloatArray, weights: FloatArray, levels: Sequence[float]
) -> FloatArray:
    """Quantiles for which an integer weight is the same as repeating the row."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    wanted = np.asarray(levels) * cumulative[-1]
    sides = [np.searchsorted(cumulative, wanted * nudge) for nudge in (1 - 1e-12, 1 + 1e-12)]
    return np.mean([values[order[np.minimum(side, values.size - 1)]] for side in sides], axis=0)


def bulk(values: FloatArray, weights: FloatArray) -> FloatArray:
    """The weights, with zero for values more than eight interquartile ranges from the median."""
    lower, median, upper = weighted_quantiles(values, weights, (0.25, 0.5, 0.75))
    distance, reach = np.abs(values - median), upper - lower
    if not np.any((distance > 0) & (distance <= 8 * reach)) and np.any(distance > 0):
        apart = distance > 0
        reach = weighted_quantiles(distance[apart], weights[apart], (0.5,))[0]
    return np.where(distance <= 8 * reach, weights, 0.0)


def centre_and_spread(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """The mean and standard deviation of the bulk. The spread of a constant is zero."""
    kept = bulk(values, weights)
    values, kept = values[kept > 0], kept[kept > 0]
    centre = values[0] + np.average(values - values[0], weights=kept)
    return float(centre), float(np.sqrt(np.average((values - centre) ** 2, weights=kept)))


@attrs.frozen(eq=False, slots=False)
class Context:
    """The training data, and summaries of them that far outliers do not move."""

    predictors: Predictors
    values: FloatArray
    """The responses, on the link's scale."""
    weights: FloatArray
    law_centre: float = 0.0
    """The median of the response map's base law."""
    law_width: float = 1.0
    """The base law's interquartile range over a standard normal's."""

    @property
    def size(self) -> float:
        """The number of observations: the total weight."""
        return float(self.weights.sum())

    @functools.cached_property
    def sample(self) -> "Context":
        """At most 20,000 of the rows, for summaries that need no more."""
        if self.predictors.size <= _MOST_ROWS:
            return self
        rows = np.random.default_rng(0).choice(self.predictors.size, _MOST_ROWS, replace=False)
        taken = self.predictors.take(rows)
        return attrs.evolve(
            self, predictors=taken, values=self.values[rows], weights=self.weights[rows]
        )

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        centre, spread = centre_and_spread(self.sample.values, self.sample.weights)
        return centre, spread or float(np.ptp(self.values)) or 1.0

    @property
    def centre(self) -> float:
        """A typical value of the trend."""
        return self._moments[0] - self.law_centre * self.scale

    @property
    def spread(self) -> float:
        """The spread of the responses."""
        return self._moments[1]

    @property
    def scale(self) -> float:
        """A typical value of the scale."""
        return self.residual_spread / self.law_width

    @functools.cached_property
    def residual_spread(self) -> float:
        """The spread of the responses about a linear fit to their bulk."""
        sample = self.sample
        points = sample.predictors.points()
        kept = bulk(sample.values, sample.weights)
        if np.unique(sample.values).size < 4 * (points.shape[1] + 1):
            return self.spread
        design = np.column_stack([np.ones(len(points)), (points - points[0]) / self.ranges])
        centred, root = sample.values - self._moments[0], np.sqrt(kept)
        fitted = design @ np.linalg.lstsq(design * root[:, None], centred * root, rcond=None)[0]
        return max(centre_and_spread(centred - fitted, sample.weights)[1], 1e-3 * self.spread)

    @functools.cached_property
    def ranges(self) -> FloatArray:
        """The range of the bulk of each column of ``predictors.points()``; 1 for a constant."""
        sample = self.sample
        spans = [np.ptp(c[bulk(c, sample.weights) > 0]) for c in sample.predictors.points().T]
        return np.array([span or 1.0 for span in spans])

    @property
    def owners(self) -> list[str]:
        """The variable behind each column of ``predictors.points()``."""
        categories = self.predictors.categories
        return [name for name in self.predictors.names for _ in categories.get(name, (name,))]

    def positions(self, columns: Sequence[str | int] | None) -> tuple[int, ...]:
        """Where the named predictors lie among the columns of ``predictors.points()``."""
        owners = self.owners
        if columns is None:
            return tuple(range(len(owners)))
        found: list[int] = []
        for column in columns:
            if isinstance(column, str):
                for name in self.predictors.select([column]).names:
                    found += [i for i, owner in enumerate(owners) if owner == name]
            elif 0 <= column < len(owners):
                found.append(int(column))
            else:
                raise ModelError(f"There is no column {column}: the formula has {len(owners)}.")
        return tuple(dict.fromkeys(found))

    def select(self, columns: Sequence[str] | None) -> "Context":
        """The same data with only the named predictors."""
        if columns is None:
            return self
        return attrs.evolve(self, predictors=self.predictors.select(columns))

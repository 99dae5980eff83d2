"""What a component may know of the data when it is bound."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework.robust import centre_and_spread, in_bulk

_SAMPLE_ROWS, _REHEARSED_ROWS = 20_000, 200


@attrs.frozen(eq=False, slots=False)
class Context:
    """The training data, and summaries of them that far outliers do not move."""

    predictors: Predictors
    values: FloatArray
    """The responses, on the link's scale and less any offset."""
    weights: FloatArray
    _law_centre: float = 0.0
    """The median of the response map's base law."""
    _law_width: float = 1.0
    """The base law's interquartile range over a standard normal's."""
    kriged: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    """The data columns along which rows depend on each other, if they do."""
    screened: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    """Among many variables, those that showed no sign of acting, and need no terms of their own."""
    copies: float = attrs.field(default=1.0, kw_only=True)
    """How many times an observation is in effect counted, through weights or repeated rows.

    Copies make chance look like signal, so they should make a model no more flexible.
    """

    @property
    def size(self) -> float:
        """The number of observations: the total weight."""
        return float(self.weights.sum())

    @functools.cached_property
    def sample(self) -> "Context":
        """At most 20,000 of the rows, for summaries that need no more."""
        if self.predictors.size <= _SAMPLE_ROWS:
            return self
        rows = np.random.default_rng(0).choice(self.predictors.size, _SAMPLE_ROWS, replace=False)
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
        return self._moments[0] - self._law_centre * self.scale

    @property
    def spread(self) -> float:
        """The spread of the responses."""
        return self._moments[1]

    @property
    def scale(self) -> float:
        """A typical value of the scale."""
        return self.residual_spread / self._law_width

    @functools.cached_property
    def residual_spread(self) -> float:
        """The spread of the responses about a linear fit to their bulk."""
        sample = self.sample
        points = sample.predictors.points()
        kept = sample.weights * in_bulk(sample.values, sample.weights)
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
        spans = [np.ptp(c[in_bulk(c, sample.weights)]) for c in sample.predictors.points().T]
        return np.array([span or 1.0 for span in spans])

    @property
    def owners(self) -> list[str]:
        """The variable behind each column of ``predictors.points()``."""
        own = self.predictors
        wide = {name: labels for name, labels in own.categories.items() if name not in own.labelled}
        return [name for name in own.names for _ in wide.get(name, (name,))]

    def positions(self, columns: Sequence[str | int] | None) -> tuple[int, ...]:
        """Where the named predictors lie among the columns of ``predictors.points()``."""
        owners = self.owners
        if columns is None:
            return tuple(i for i, name in enumerate(owners) if name not in self.predictors.labelled)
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


@attrs.frozen(eq=False, slots=False)
class Rehearsal(Context):
    """A context for counting weights. Its summaries are rough, and its kernel bases are empty."""

    @functools.cached_property
    def sample(self) -> Context:
        rows = np.unique(np.linspace(0, self.values.size - 1, _REHEARSED_ROWS).astype(int))
        return Rehearsal(self.predictors.take(rows), self.values[rows], self.weights[rows])

    @functools.cached_property
    def residual_spread(self) -> float:
        return self.spread

    @functools.cached_property
    def ranges(self) -> FloatArray:
        return np.ones(len(self.owners))

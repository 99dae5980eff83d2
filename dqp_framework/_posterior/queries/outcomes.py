"""Rows whose responses are known, exactly or as intervals, by which a fit can be judged."""

from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data import Predictors, as_frame
from dqp_framework._data.responses.censoring import Censoring, censoring_columns
from dqp_framework._data.responses.truncation import read_limits, within_limits
from dqp_framework._data.responses.weights import read_weights
from dqp_framework._errors import DataError, ModelError
from dqp_framework._posterior.queries.draws import Draws


@attrs.frozen(eq=False)
class Outcomes:
    """The complete rows of a table. Only a censored row's ``lower`` and ``upper`` differ."""

    predictors: Predictors
    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    weights: FloatArray
    own: IntArray
    """Which training row each is, or -1."""
    kept: BoolArray
    """Which of the table's rows they are."""
    limits: FloatArray | None
    """Those between which each had to lie, if any is truncated."""

    @property
    def censored(self) -> BoolArray:
        """The rows that are known only as an interval."""
        return self.lower < self.upper

    @classmethod
    def read(
        cls, fit: Draws, data: Any, weights: Any = None, censored: Any = None, truncated: Any = None
    ) -> "Outcomes":
        """From a table, with arguments as for a fit; or else from the training rows."""
        if data is None:
            if any(argument is not None for argument in (weights, censored, truncated)):
                raise ModelError(
                    "weights=, censored= and truncated= describe a table. Give it as data=."
                )
            return cls._of_training(fit)._by_tile(fit)
        frame, record = as_frame(data, fit._record.schema.numbers), fit._record
        left, counts = record.schema.left, read_weights(weights, frame)
        marks = censoring_columns(censored, frame)
        censoring = Censoring.read(marks, len(frame), left.kinds.get(left.label, "number"))
        y = record.schema.observed(frame)
        known = np.where(censoring.has_ends, 0.0, y) + censoring.sides
        asked, _ = fit._asked(frame).with_responses(known, record.schema.response)
        values, lower, upper = censoring.intervals(y, asked.usable)
        own = np.full(values.size, -1)
        if record.training is not None:
            own = asked.among(record.training, values)
        if not (kept := counts[asked.usable] > 0).any():
            raise DataError("data has no complete rows with a response. Give some.")
        values, lower, upper, own = values[kept], lower[kept], upper[kept], own[kept]
        rows = asked.usable & (counts > 0)
        if (
            limits := read_limits(truncated, frame, left.kinds.get(left.label, "number"))
        ) is not None:
            lower, upper = within_limits(lower, upper, limits := limits[:, rows], frame.index[rows])
        predictors = asked.predictors.take(kept)
        return cls(predictors, values, lower, upper, counts[rows], own, rows, limits)._by_tile(fit)

    def _by_tile(self, fit: Draws) -> "Outcomes":
        """Only sums over the rows are asked of a fit with tiles, so their order is free."""
        if (tiles := fit._record.tiles) is None:
            return self
        order = tiles.tiling.order(self.predictors)
        names = ("values", "lower", "upper", "weights", "own")
        by_row = {name: getattr(self, name)[order] for name in names}
        limits = None if self.limits is None else self.limits[:, order]
        return attrs.evolve(self, predictors=self.predictors.take(order), limits=limits, **by_row)

    @classmethod
    def _of_training(cls, fit: Draws) -> "Outcomes":
        """The likelihood also gives intervals to rounded, tied and piled rows. Those are undone."""
        training = fit._record.require_training()
        response, y = training.response, training.response.values
        width = response.upper - response.lower
        censored = np.isinf(width) & (y != response.floor) & (y != response.ceiling)
        if response.limits is not None and training.recording is not None:
            censored = training.recording.censored.copy()
        elif any("interval-censored" in note for note in response.notes):
            censored |= np.isfinite(width) & ~np.isclose(width, response.resolution, atol=0)
        lower, upper = (np.where(censored, end, y) for end in (response.lower, response.upper))
        own = np.arange(y.size)
        return cls(
            training.predictors, y, lower, upper, training.shares, own, own >= 0, response.limits
        )

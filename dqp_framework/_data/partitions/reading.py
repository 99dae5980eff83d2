"""Reading any partition as the sample was read."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.responses.bounds import refuse_outside
from dqp_framework._data.responses.censoring import Censoring, censoring_columns
from dqp_framework._data.responses.response import WHOLE_LINE, Response
from dqp_framework._data.responses.truncation import read_limits, within_limits
from dqp_framework._data.responses.weights import checked_weights
from dqp_framework._data.terms.predictors import Predictors
from dqp_framework._data.terms.schema import Schema
from dqp_framework._data.training import TrainingData


@attrs.frozen(eq=False)
class Reader:
    """What was decided of the sample's columns, rounding, piles and bounds."""

    schema: Schema
    like: Response
    """The sample's response, with only one row for each value whose ties were given intervals."""
    stated: tuple[float, float]
    """The bounds that no row may pass. Those that were only detected hold any row beyond them."""
    weights: str | None
    unit: float
    """What a weight of 1 counts for."""
    censored: Any
    truncated: Any

    @classmethod
    def of(cls, sample: TrainingData, unit: float, **arguments: Any) -> "Reader":
        """``arguments`` are the fit's ``weights``, ``censored`` and ``truncated``."""
        response, recording = sample.response, sample.recording
        assert recording is not None
        widths = np.where(recording.censored, 0.0, response.upper - response.lower)
        tied = np.flatnonzero((widths > 0) & np.isfinite(widths) & (response.resolution == 0))
        tied = tied[np.argsort(-widths[tied], kind="stable")]
        like = response.take(tied[np.unique(response.values[tied], return_index=True)[1]])
        stated = WHOLE_LINE if recording.finds_bounds else response.bounds
        return cls(sample.schema, like, stated, unit=unit, **arguments)

    def read(self, frame: pd.DataFrame) -> tuple[Predictors, Response, BoolArray]:
        """Those of the usable rows, and which rows those are."""
        left, weights = self.schema.left, checked_weights(self.weights, frame)
        kind = left.kinds.get(left.label, "number")
        censoring = Censoring.read(censoring_columns(self.censored, frame), len(frame), kind)
        observed = self.schema.observed(frame)
        kept = (weights > 0) & ~np.isnan(
            np.where(censoring.has_ends, 0, observed) + censoring.sides
        )
        encoded = self.schema.encode(frame if kept.all() else frame.loc[kept])
        kept[kept] = encoded.usable
        values, lower, upper = censoring.intervals(observed, kept)
        exact = Response(left.label, values, lower, upper, self.unit * weights[kept])
        refuse_outside(exact, self.stated, index := frame.index[kept])
        if (limits := read_limits(self.truncated, frame, kind)) is not None:
            within_limits(lower, upper, limits := limits[:, kept], index)
        return encoded.predictors, self._widened(exact, limits), kept

    def _widened(self, exact: Response, limits: FloatArray | None) -> Response:
        like, points = self.like, exact.lower == exact.upper
        half = like.resolution / 2
        lower, upper = exact.lower - half * points, exact.upper + half * points
        if like.values.size:
            place = np.searchsorted(like.values, exact.values).clip(max=like.values.size - 1)
            tied = points & (like.values[place] == exact.values)
            lower[tied], upper[tied] = like.lower[place[tied]], like.upper[place[tied]]
        below, above = exact.upper <= like.floor, exact.lower >= like.ceiling
        lower[below], upper[below] = -np.inf, like.floor + half
        lower[above], upper[above] = like.ceiling - half, np.inf
        if limits is not None:
            lower, upper = np.maximum(lower, limits[0]), np.minimum(upper, limits[1])
        values = np.clip(exact.values, like.floor, like.ceiling)
        fields = {"lower": lower, "upper": upper, "weights": exact.weights, "limits": limits}
        return attrs.evolve(like, values=values, **fields)  # type: ignore[arg-type]

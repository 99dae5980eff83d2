"""The ``weights`` and ``weight_kind`` arguments, as the number of rows that each row counts for."""

from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.responses.response import Response
from dqp_framework._data.tables.columns import first_entry, read_numbers
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._data.terms.predictors import Predictors
from dqp_framework._errors import DataError, DataWarning, ModelError, warn

# A value that only one row of a table holds is seldom observed this many times.
_LARGE_COUNT = 20
# Sites are revisited if they have this many distinct responses on average.
_REVISITED = 1.1
# A smooth curve can pass through this many rows, and will if they have this many copies.
_FEW_ROWS, _MANY_COPIES = 10, 8
_REMEDY = 'If they are survey or inverse-variance weights, pass weight_kind="relative".'


def read_weights(weights: Any, frame: pd.DataFrame) -> FloatArray:
    """The weights as they were given, or ones. Some must be positive."""
    values = checked_weights(weights, frame)
    if weights is not None and not values.any():
        name = weights if isinstance(weights, str) else "weights"
        raise DataError(
            f"No rows are left: every weight in {name!r} is zero. Give positive weights."
        )
    return values


def checked_weights(weights: Any, frame: pd.DataFrame) -> FloatArray:
    """The same for a part of a table, in which all may be zero."""
    if weights is None:
        return np.ones(len(frame))
    series = row_argument(frame, weights, "weights")
    values = read_numbers(series)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(
            f"weights must be finite and non-negative, but {series.name!r} has "
            f"{first_entry(series, bad)}. Give a row weight 0 to leave it out."
        )
    return values


def is_relative(weight_kind: Any) -> bool:
    """Whether the weights' scale means nothing."""
    if not (isinstance(weight_kind, str) and weight_kind in ("frequency", "relative")):
        raise ModelError(
            'weight_kind must be "frequency", for counts of rows, or "relative", for survey or '
            f"inverse-variance weights; got {weight_kind!r}."
        )
    return weight_kind == "relative"


def effective_size(weights: FloatArray) -> float:
    """How many equal rows would give as precise a mean. See Kish (1965), "Survey Sampling"."""
    shares = weights / weights.max()
    return float(shares.sum() ** 2 / (shares @ shares))


def as_counts(weights: FloatArray) -> FloatArray:
    """Relative weights, rescaled to sum to their effective size."""
    shares = weights / weights.max()
    return shares * (effective_size(weights) / shares.sum())


def _unlike_counts(response: Response) -> str:
    """How the weights differ from counts of rows, if they do."""
    weights = response.weights
    if not np.allclose(weights, np.rint(weights), rtol=1e-6, atol=0):
        return "are not whole numbers"
    if weights.mean() > _LARGE_COUNT and 2 * np.unique(response.values).size > weights.size > 100:
        return "are large, although the responses seldom repeat"
    return ""


def warn_unless_counts(response: Response) -> None:
    """Say so if weights that are taken as counts of rows look like another kind."""
    if reason := _unlike_counts(response):
        warn(
            f"The weights {reason}, but they are taken as counts: the fit is as sure as one of "
            f"{response.weights.sum():,.6g} rows, and the table has {response.weights.size:,}. "
            + _REMEDY,
            DataWarning,
            stacklevel=4,
        )


def refuse_dominant_rows(predictors: Predictors, response: Response) -> None:
    """Refuse false counts that a flexible model would satisfy by passing through a few rows."""
    weights = response.weights
    if weights.size < 5 * _FEW_ROWS or not _unlike_counts(response):
        return
    share = np.partition(weights, -_FEW_ROWS)[-_FEW_ROWS:].sum() / weights.sum()
    if share > 0.5 and weights.sum() > _MANY_COPIES * distinct_size(predictors, response):
        raise DataError(
            f"Of {weights.size:,} rows, {_FEW_ROWS} hold {share:.0%} of the weights. Taken as "
            "counts, those would pull the curves onto them and shrink the spread to nothing. "
            + _REMEDY
        )


def distinct_size(predictors: Predictors, response: Response) -> float:
    """The effective number of observations, once copies that chance cannot explain are merged.

    Copies of a row say nothing new of the detail in the curves. But where a rounded response is
    observed again and again at each site, equal rows are to be expected, and each is evidence.
    """
    weights, total = response.weights, float(response.weights.sum())
    if weights.min() == weights.max() <= 1 and np.unique(response.values).size == weights.size:
        return total
    sites, site = predictors.sites()
    value = np.unique(response.values, return_inverse=True)[1]
    copies = np.bincount(np.unique(site * weights.size + value, return_inverse=True)[1], weights)
    if response.resolution > 0 and copies.size > _REVISITED * sites.size:
        return total
    return min(effective_size(copies.astype(float)), total)

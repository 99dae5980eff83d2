"""The ``truncated`` argument: the limits between which a response had to lie to be recorded."""

import numbers
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.responses.response import Response
from dqp_framework._data.tables.columns import Kind, read_numbers
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._errors import DataError, ModelError


def limit_columns(truncated: Any) -> list[str]:
    """The names among the argument's two ends."""
    if truncated is not None and not (isinstance(truncated, tuple | list) and len(truncated) == 2):
        raise ModelError(
            "truncated must be a pair of a lower and an upper limit, each a column, a number or "
            f'None, as in ("entry", None); got {truncated!r}.'
        )
    return [end for end in truncated or () if isinstance(end, str)]


def read_limits(truncated: Any, frame: pd.DataFrame, kind: Kind = "number") -> FloatArray | None:
    """Both limits by row, of the response's kind. A missing one is no limit."""
    limit_columns(truncated)
    limits = np.repeat([[-np.inf], [np.inf]], len(frame), axis=1)
    for side, (own, end) in enumerate(zip(limits, truncated or (None, None), strict=True)):
        if isinstance(end, numbers.Real):
            end = np.full(len(frame), end)
        if end is not None:
            given = read_numbers(row_argument(frame, end, f"truncated[{side}]"), kind)
            own[~np.isnan(given)] = given[~np.isnan(given)]
    return limits if np.isfinite(limits).any() else None


def within_limits(
    lower: FloatArray, upper: FloatArray, limits: FloatArray, index: pd.Index
) -> tuple[FloatArray, FloatArray]:
    """The parts of the rows' intervals that lie between their limits."""
    low, high = np.maximum(lower, limits[0]), np.minimum(upper, limits[1])
    impossible = (low > high) | ((low == high) & (lower < upper)) | (limits[0] >= limits[1])
    if impossible.any():
        row = int(impossible.argmax())
        seen = f"{lower[row]:g}" + f" to {upper[row]:g}" * bool(lower[row] < upper[row])
        raise DataError(
            f"In {impossible.sum():,} row(s) the response cannot lie between its limits. In row "
            f"{index[row]} it is {seen}, and they are {limits[0, row]:g} and {limits[1, row]:g}. "
            "Give truncated=(lower, upper) on the scale of the formula's left side, or leave out "
            "those rows."
        )
    return low, high


def truncate(exact: Response, widened: Response, limits: FloatArray, index: pd.Index) -> Response:
    """The widened response, with its limits. Values that crowd against a limit are no pile."""
    within_limits(exact.lower, exact.upper, limits, index)
    ends, half, notes = [widened.lower, widened.upper], widened.resolution / 2, widened.notes
    piles = {"floor": widened.floor, "ceiling": widened.ceiling}
    for side, (name, sign) in enumerate((("floor", -1), ("ceiling", 1))):
        if np.isfinite(piles[name]) and np.all(sign * (limits[side] - piles[name]) <= 2 * half):
            piled = np.isinf(ends[side]) & (exact.lower == exact.upper)
            ends[side] = np.where(piled, exact.values + sign * half, ends[side])
            piles[name], notes = sign * np.inf, tuple(n for n in notes if f"a {name}" not in n)
    lower, upper = np.maximum(ends[0], limits[0]), np.minimum(ends[1], limits[1])
    notes += (f"{np.isfinite(limits).any(axis=0).sum():,} rows are truncated.",)
    return attrs.evolve(widened, lower=lower, upper=upper, limits=limits, notes=notes, **piles)  # type: ignore[arg-type]

"""The ``censored`` argument, as an interval for each row."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.tables.columns import Kind, distinct_entries, first_entry, read_numbers
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._errors import DataError

_WORDS = {"left": -1.0, "none": 0.0, "right": 1.0, "false": 0.0, "true": 1.0, "": np.nan}
_SIDES = _WORDS | {"-1": -1.0, "0": 0.0, "1": 1.0, "-1.0": -1.0, "0.0": 0.0, "1.0": 1.0}


def is_pair(censored: Any, frame: pd.DataFrame) -> bool:
    """Tell ``(lower, upper)`` from the flags of a table with two rows."""
    return (
        isinstance(censored, tuple | list)
        and len(censored) == 2
        and any(
            (end in frame.columns or end.lower() not in _SIDES or len(frame) != 2)
            if isinstance(end, str)
            else np.ndim(end) > 0
            for end in censored
        )
    )


def censoring_columns(censored: Any, frame: pd.DataFrame) -> list[pd.Series]:
    """Resolve the argument to no column, a column of flags, or two columns of ends."""
    if censored is None:
        return []
    if is_pair(censored, frame):
        return [row_argument(frame, end, f"censored[{k}]") for k, end in enumerate(censored)]
    return [row_argument(frame, censored, "censored")]


@attrs.frozen(eq=False)
class Censoring:
    """What is known of each row's interval before its response is looked at."""

    sides: FloatArray
    """-1 for left-censored, 1 for right-censored, 0 for neither and NaN for unknown."""
    lower: FloatArray
    upper: FloatArray
    """The ends that were given, both NaN where the response decides."""

    @classmethod
    def read(cls, columns: list[pd.Series], size: int, kind: Kind) -> "Censoring":
        """Read the result of :func:`censoring_columns`, with ends of the response's kind."""
        if len(columns) < 2:
            sides = _read_sides(columns[0]) if columns else np.zeros(size)
            return cls(sides, np.full(size, np.nan), np.full(size, np.nan))
        lower, upper = (read_numbers(end, kind) for end in columns)
        blank = np.isnan(lower) & np.isnan(upper)
        lower = np.where(np.isfinite(lower), lower, -np.inf)
        upper = np.where(np.isfinite(upper), upper, np.inf)
        if (crossed := lower > upper).any():
            raise DataError(
                f"The lower end {columns[0].name!r} is {first_entry(columns[0], crossed)}, above "
                f"the upper end {upper[crossed][0]:g}. Give censored=(lower, upper) in that order."
            )
        sides = np.where(np.isinf(lower) & np.isinf(upper) & ~blank, np.nan, 0.0)
        return cls(sides, np.where(blank, np.nan, lower), np.where(blank, np.nan, upper))

    @property
    def has_ends(self) -> BoolArray:
        """The rows that need no response."""
        return ~np.isnan(self.lower)

    def intervals(
        self, observed: FloatArray, rows: BoolArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the representative value and both ends of the marked rows."""
        values, sides, given = observed[rows], self.sides[rows], self.has_ends[rows]
        lower = np.where(given, self.lower[rows], np.where(sides < 0, -np.inf, values))
        upper = np.where(given, self.upper[rows], np.where(sides > 0, np.inf, values))
        replaced = ~(np.isfinite(values) & (lower <= values) & (values <= upper))
        low, high = lower[replaced], upper[replaced]
        low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        values[replaced] = low + (high - low) / 2
        return values, lower, upper


def describe_censoring(lower: FloatArray, upper: FloatArray) -> tuple[str, ...]:
    """Count the censored rows in a sentence, if there are any."""
    counts = {
        "left": np.isinf(lower).sum(),
        "right": np.isinf(upper).sum(),
        "interval": (np.isfinite(lower) & np.isfinite(upper) & (lower < upper)).sum(),
    }
    found = ", ".join(f"{count} {side}-censored" for side, count in counts.items() if count)
    return (f"Of {lower.size} rows: {found}.",) if found else ()


def _read_sides(flags: pd.Series) -> FloatArray:
    codes, entries = distinct_entries(flags)
    words = [str(entry).strip().lower() for entry in entries]
    unknown = np.array([*(word not in _SIDES for word in words), False])[codes]
    if unknown.any():
        raise DataError(
            f"{flags.name!r} has {first_entry(flags, unknown)}. Mark censoring with 'left', "
            "'right' or 'none' (or -1, 1 or 0), or give interval ends as censored=(lower, upper)."
        )
    return np.array([*(_SIDES[word] for word in words), np.nan])[codes]

"""The array types, and the one type that dates are read into."""

import contextlib
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

_YEAR_FIRST = re.compile(r"\s*\d{4}-\d\d")


def as_instants(entries: Any, spelling: str = "ISO8601") -> Any:
    """A series of dates or their text as microseconds in UTC, missing where it cannot be read."""
    import pandas as pd  # slow to import

    parsed = pd.to_datetime(entries, format=spelling, errors="coerce", utc=True)
    instants = parsed.dt.tz_localize(None).to_numpy("datetime64[us]", copy=True)
    # pandas 2 reads a column in nanoseconds, which span only 1677 to 2262, but not a single date.
    for row in np.flatnonzero(np.isnat(instants) & entries.notna().to_numpy()):
        if _YEAR_FIRST.match(text := str(entries.iloc[row])):
            with contextlib.suppress(ValueError, OverflowError):
                if not 1677 < (instant := pd.Timestamp(text)).year < 2262:
                    instants[row] = instant.as_unit("us").asm8
    return pd.Series(instants, entries.index, name=entries.name).dt.tz_localize("UTC")

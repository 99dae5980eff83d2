"""The ``clusters`` argument: rows that share noise which a new row will not."""

import contextlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, IntArray
from dqp_framework._data.tables.columns import (
    distinct_entries,
    first_entry,
    infer_kind,
    read_numbers,
)
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._errors import DataError

# Few long stretches keep nearly all of a serial correlation within them, however slowly it dies
# away (Bester, Conley and Hansen, 2011, "Inference with dependent data using cluster covariance
# estimators"). With fewer than the least, their variance could not be estimated.
_FEWEST_STRETCHES, _MOST_STRETCHES, _ROWS_A_STRETCH = 8, 40, 25
FEWEST_CLUSTERS = 5


class Clusters(NamedTuple):
    """The training rows' clusters."""

    name: str
    codes: IntArray
    """Each row's, from 0."""
    discount: float = 1.0
    """How many rows say as much as one independent row would."""

    @property
    def number(self) -> int:
        """How many there are."""
        return int(self.codes.max()) + 1


def is_automatic(argument: Any) -> bool:
    """Whether an argument is the word ``"auto"``, and no array."""
    return isinstance(argument, str) and argument == "auto"


def read_clusters(given: Any, frame: pd.DataFrame, rows: BoolArray) -> Clusters | None:
    """The clusters of some rows of a table, if a column or an array gives them."""
    if given is None or is_automatic(given):
        return None
    series = row_argument(frame, given, "clusters").loc[rows]
    name, dated = str(series.name), _is_date(series)
    values = read_numbers(series, "date") if dated else distinct_entries(series)[0]
    if (absent := np.isnan(values) if dated else values < 0).any():
        raise DataError(
            f"clusters needs a value in every row, but {name!r} has {first_entry(series, absent)}. "
            "Fill it in, or leave those rows out."
        )
    # Numbered by label, so that the order of the rows plays no part.
    labels = None if dated else pd.factorize(series.astype(str), sort=True)[0]
    found = stretches(name, values) if labels is None else Clusters(name, labels)
    if found.number < FEWEST_CLUSTERS:
        raise DataError(
            f"{name!r} makes {found.number} cluster(s), and what rows share cannot be judged from "
            f"fewer than {FEWEST_CLUSTERS}. Put it in the formula, and leave out clusters=."
        )
    return found


def stretches(name: str, times: np.ndarray) -> Clusters:
    """Runs of time with like numbers of rows. A row without a time goes with the last."""
    place = np.unique(times, return_inverse=True)[1]
    counts = np.bincount(place)
    number = np.clip(times.size // _ROWS_A_STRETCH, _FEWEST_STRETCHES, _MOST_STRETCHES)
    stretch = (2 * np.cumsum(counts) - counts) * number // (2 * times.size)
    return Clusters(name, np.unique(stretch, return_inverse=True)[1][place])


def unused_dates(
    frame: pd.DataFrame, places: Collection[tuple[str, ...]], used: Collection[str]
) -> tuple[str, ...]:
    """Those of a table's places and times that are dates which the model does not read."""
    names = (own[0] for own in places if not own[1:] and own[0] not in used)
    return tuple(name for name in names if _is_date(frame[name].iloc[:100]))


def _is_date(series: pd.Series) -> bool:
    with contextlib.suppress(DataError):
        return infer_kind(series) == "date"
    return False

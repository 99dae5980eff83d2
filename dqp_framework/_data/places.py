"""Recognising the columns that say where or when a row was observed."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.columns import read_numbers

COORDINATES = (
    ("lon", "lat"),
    ("long", "lat"),
    ("longitude", "latitude"),
    ("east", "north"),
    ("easting", "northing"),
    ("x", "y"),
)
_TIMES = ("t", "time", "date", "day", "week", "month", "year")


def find_places(
    frame: pd.DataFrame, rows: BoolArray, response: Collection[str]
) -> dict[tuple[str, ...], FloatArray]:
    """Row by column: each pair named like coordinates, each date, and each named like a time."""
    kinds = {
        name: dtype.kind
        for name, dtype in frame.dtypes[~frame.columns.duplicated(False)].items()
        if dtype.kind in "fiuM" and name not in response
    }
    spelt = {str(name).lower(): name for name in kinds}
    groups = [tuple(map(spelt.get, pair)) for pair in COORDINATES if set(pair) <= set(spelt)]
    groups += [(n,) for n, kind in kinds.items() if kind == "M" or str(n).lower() in _TIMES]
    found = {
        tuple(map(str, names)): np.column_stack(
            [read_numbers(frame[n], "date" if kinds[n] == "M" else "number")[rows] for n in names]
        )
        for names in groups
    }
    return {names: points for names, points in found.items() if np.isfinite(points).all()}

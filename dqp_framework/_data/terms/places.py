"""Recognising the columns that say where or when a row was observed."""

import contextlib

import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.geography import shapes
from dqp_framework._data.tables.columns import infer_kind, read_numbers
from dqp_framework._data.terms.schema import Schema
from dqp_framework._errors import DataError

COORDINATES = (
    ("lon", "lat"),
    ("long", "lat"),
    ("longitude", "latitude"),
    ("east", "north"),
    ("easting", "northing"),
    ("x", "y"),
)
_TIMES = ("t", "time", "date", "day", "week", "month", "year")
# So many entries tell what a column holds.
_GLANCE = 20


def find_places(
    frame: pd.DataFrame, rows: BoolArray, schema: Schema
) -> dict[tuple[str, ...], FloatArray]:
    """Row by column: each geometry, pair named like coordinates, date, and one named like a time.

    These columns need not be the model's, so they may have gaps, and are skipped if unreadable.
    """
    paired, values, times = {name for pair in COORDINATES for name in pair}, {}, []
    found: dict[tuple[str, ...], FloatArray] = {}
    located = {place.geometry: list(place.columns) for place in schema.places}
    for name in frame.columns[~frame.columns.duplicated(False)]:
        if name in schema.response_columns or not isinstance(name, str):
            continue
        with contextlib.suppress(DataError):
            if shapes.holds_shapes(frame[name]):
                own = frame[located[name]] if name in located else shapes.roughly(frame[name])
                found[name,] = np.asarray(own)[rows]
                continue
            kind = infer_kind(frame[name].iloc[:_GLANCE])
            timed = kind == "date" or name.lower() in _TIMES
            if kind != "category" and (timed or name.lower() in paired):
                values[name] = read_numbers(frame[name], kind)[rows]
                times += [(name,)] * timed
    spelt = {name.lower(): name for name in values}
    pairs = [tuple(spelt[name] for name in pair) for pair in COORDINATES if set(pair) <= set(spelt)]
    return found | {own: np.column_stack([values[n] for n in own]) for own in (*pairs, *times)}

"""The training table, with its index, as JSON and numeric arrays."""

from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._storage.codec import Decoder, Encoder


def _label(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def _encode_column(values: pd.Series | pd.Index, encode: Encoder) -> dict[str, Any]:
    column, entry = pd.Series(values), {"name": _label(values.name)}
    if column.dtype == object:
        column = column.infer_objects()
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return {**entry, "period": str(dtype), "values": encode(column.array.asi8)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        entry["zone"], column = str(dtype.tz), column.dt.tz_convert(None)
    if column.dtype.kind in "mM" and isinstance(column.dtype, np.dtype):
        return {**entry, "time": str(column.dtype), "values": encode(column.to_numpy().view("i8"))}
    if dtype.kind in "fiub":
        plain = column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
        if plain.dtype.kind == "f":  # netCDF has no half or extended precision
            plain = plain.astype(float, copy=False)
        if plain.dtype.kind in "fiub":
            return {**entry, "values": encode(plain)}
    codes, labels = pd.factorize(column)
    return {**entry, "labels": encode([_label(label) for label in labels]), "values": encode(codes)}


def _decode_column(entry: dict[str, Any], decode: Decoder) -> pd.Index:
    values = decode(entry["values"])
    if "labels" in entry:
        values = np.array([*decode(entry["labels"]), None], dtype=object)[values]
    elif "period" in entry:
        values = pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(entry["period"]))
    elif "time" in entry:
        if np.dtype(entry["time"]).kind not in "mM":
            raise ValueError(f"{entry['time']!r} is not a type of time")
        values = values.view(entry["time"])
    column = pd.Index(values, name=entry["name"])
    if "zone" in entry:
        column = column.tz_localize("UTC")
        try:
            column = column.tz_convert(entry["zone"])
        except (KeyError, ValueError):  # a zone with no name here; the instants are the same
            return column
    return column


def encode_frame(frame: pd.DataFrame, encode: Encoder) -> dict[str, Any]:
    """The description of a table."""
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    return {
        "columns": [_encode_column(column, encode) for _, column in frame.items()],
        "index": [_encode_column(level, encode) for level in index],
    }


def decode_frame(description: dict[str, Any], decode: Decoder) -> pd.DataFrame:
    """The table again. Categories come back as plain labels."""
    levels = [_decode_column(entry, decode) for entry in description["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = [_decode_column(entry, decode) for entry in description["columns"]]
    return pd.DataFrame({column.name: column.array for column in columns}, index=index)

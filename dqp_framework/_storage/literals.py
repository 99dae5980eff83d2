"""Python's plain values as JSON, from which they come back with their types."""

import datetime
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# Each type with its way to text and back. A subclass comes before its base.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "path": (Path, str, Path),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "duration": (pd.Timedelta, str, pd.Timedelta),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda value: str(value // datetime.timedelta.resolution),
        lambda text: int(text) * datetime.timedelta.resolution,
    ),
}
_COLLECTIONS: dict[str, Any] = {cls.__name__: cls for cls in (list, tuple, set, frozenset, dict)}


def encode(value: Any) -> Any:
    """The JSON of a value. A ``TypeError`` names a type that has none."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcmMSU":
        array = np.asarray(value)
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return [kind, [array.dtype.str, array.shape, array.tobytes().hex()]]
    if value is None or isinstance(value, int | str):
        return value
    for kind, (cls, to_text, _) in _AS_TEXT.items():
        if isinstance(value, cls):
            return [kind, to_text(value)]
    for kind, cls in _COLLECTIONS.items():
        if isinstance(value, cls):
            return [kind, [encode(item) for item in (value.items() if cls is dict else value)]]
    raise TypeError(f"a value of type {type(value).__name__}")


def decode(saved: Any) -> Any:
    """The value again. Nothing is evaluated, and NumPy refuses to make objects from bytes."""
    if not isinstance(saved, list):
        return saved
    kind, content = saved
    if kind in ("array", "scalar"):
        dtype, shape, data = content
        array = np.frombuffer(bytes.fromhex(data), dtype).reshape(shape).copy()
        return array if kind == "array" else array[()]
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](map(decode, content))
    return _AS_TEXT[kind][2](content)

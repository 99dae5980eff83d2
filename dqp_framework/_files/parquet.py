"""Parquet and GeoParquet files."""

import importlib.util
import io
from typing import Any

import pandas as pd

from dqp_framework._errors import DataError


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise DataError(
            f"Reading {source} needs pyarrow. In the clone, run: pip install '.[files]'"
        ) from None
    try:
        table = parquet.read_table(io.BytesIO(content))
        if b"geo" in (table.schema.metadata or {}) and importlib.util.find_spec("geopandas"):
            frame = importlib.import_module("geopandas").read_parquet(io.BytesIO(content))
            return _with_integers(frame, table)
        return _with_integers(table.to_pandas(), table)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(
            f"{source} is not a readable Parquet file ({error}). Export or copy it again."
        ) from error


def from_arrow(table: Any) -> pd.DataFrame:
    """With any saved index as columns."""
    return _with_integers(table.to_pandas(ignore_metadata=True, date_as_object=False), table)


def _with_integers(frame: pd.DataFrame, table: Any) -> pd.DataFrame:
    """One missing value turns whole numbers into floats, which merge long identifiers."""
    from pyarrow import types

    for name, column in zip(table.column_names, table.columns, strict=True):
        if types.is_integer(column.type) and column.null_count and name in frame:
            frame[name] = pd.array(column.to_pylist())
    return frame

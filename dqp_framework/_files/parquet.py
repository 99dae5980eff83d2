"""Parquet and GeoParquet files."""

import importlib.util
import io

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
        has_shapes = b"geo" in (parquet.read_schema(io.BytesIO(content)).metadata or {})
        if has_shapes and importlib.util.find_spec("geopandas"):
            return importlib.import_module("geopandas").read_parquet(io.BytesIO(content))
        return pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(
            f"{source} is not a readable Parquet file ({error}). Export or copy it again."
        ) from error

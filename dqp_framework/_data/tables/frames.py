"""Every accepted kind of table as a pandas frame, and look-up of its columns."""

import difflib
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._data.tables.conventions import decoded, decoded_array, real_dates
from dqp_framework._errors import DataError


def as_frame(data: Any, numbers: Collection[str] = ()) -> pd.DataFrame:
    """Convert a pandas or polars frame, a mapping of arrays or an xarray Dataset.

    Column names become strings. The input is never modified. A Dataset is :func:`decoded`, in
    which the ``numbers`` never become dates.
    """
    # An object from one of these libraries implies that it is loaded, so neither is imported.
    polars, xarray = sys.modules.get("polars"), sys.modules.get("xarray")
    if isinstance(data, pd.DataFrame):
        frame = data
    elif polars is not None and isinstance(data, polars.DataFrame | polars.LazyFrame):
        frame = _from_polars(data.lazy().collect(), polars)
    elif (arrow := sys.modules.get("pyarrow")) and isinstance(
        data, arrow.Table | arrow.RecordBatch
    ):
        frame = data.to_pandas(date_as_object=False)
    elif xarray is not None and isinstance(data, xarray.Dataset):
        frame = _from_dataset(decoded(data, numbers))
    elif isinstance(data, Mapping):
        frame = _from_mapping(data, numbers)
    elif isinstance(data, pd.Series) and data.dtype.name == "geometry":
        frame = data.to_frame(data.name or "geometry")
    elif is_dask_frame(data):
        raise DataError(
            "This needs all of its rows in memory, and was given a Dask DataFrame. Call compute() "
            "on it first, after sample() if it is too large. fit, predict, band, interval, cdf, "
            "z_score and log_density take it as it is."
        )
    else:
        raise DataError(
            "data must be a pandas or polars DataFrame, a mapping of arrays or an xarray Dataset, "
            f"got {type(data).__name__}. Name the columns, as in {{'x': x, 'y': y}}."
        )
    for position in np.flatnonzero(frame.dtypes == np.dtype(object)):
        if (dates := real_dates(frame.iloc[:, position])).dtype.kind == "M":
            frame = frame.copy(deep=False)
            frame.isetitem(position, dates.array)
    if all(isinstance(name, str) for name in frame.columns):
        return frame
    return frame.set_axis([str(name) for name in frame.columns], axis="columns")


def is_dask_frame(data: Any) -> bool:
    """Whether it is a Dask DataFrame."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of that name."""
    if name not in frame.columns:
        names = list(frame.columns)
        by_spelling = {known.strip().casefold(): known for known in names}
        close = difflib.get_close_matches(name.casefold(), by_spelling, n=1)
        if name in frame.index.names:
            remedy = "It is in the index: call reset_index() first."
        elif close:
            remedy = f"Did you mean {by_spelling[close[0]]!r}? Spell the two alike."
        else:
            remedy = "Add it to the data, or correct the name."
        raise DataError(f"The data have no column {name!r} (found: {listed(names)}). {remedy}")
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(
            f"The column name {name!r} is duplicated: {found.shape[1]} columns have it. "
            "Rename or remove all but one."
        )
    return found


def row_argument(frame: pd.DataFrame, given: Any, argument: str) -> pd.Series:
    """Resolve an argument that is a column name or holds one value per row, by position."""
    if isinstance(given, str):
        return column(frame, given)
    values = _as_series(given, argument)
    if len(values) != len(frame):
        raise DataError(
            f"{argument} has length {len(values)} but the data have {len(frame)} rows. "
            "Give a column name, or one value per row."
        )
    return real_dates(values).set_axis(frame.index).rename(argument)


def listed(names: Iterable[str], limit: int = 20) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return (", ".join(quoted[:limit]) or "none") + rest


def _as_series(values: Any, name: str, numbers: Collection[str] = ()) -> pd.Series:
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if isinstance(values, list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, getattr(sys.modules.get("xarray"), "DataArray", ())):
        values = decoded_array(values, name not in numbers)
    array = np.atleast_1d(np.asanyarray(values))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(
            f"{name!r} has shape {array.shape}, but a column must be one-dimensional. "
            "Flatten it, or give each of its columns a name."
        )
    # pandas cannot index the big-endian arrays that netCDF and FITS readers return.
    return pd.Series(array.astype(array.dtype.newbyteorder("="), copy=False))


def _from_mapping(data: Mapping[Any, Any], numbers: Collection[str] = ()) -> pd.DataFrame:
    columns = {name: _as_series(values, str(name), numbers) for name, values in data.items()}
    scalars = {
        name
        for name, values in data.items()
        if not np.iterable(values) or pd.api.types.is_scalar(values)
    }
    lengths = {name: len(values) for name, values in columns.items() if name not in scalars}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns differ in length: {found}. Give each one value per row.")
    size = max(lengths.values(), default=1)
    for name in scalars:
        columns[name] = columns[name].repeat(size).reset_index(drop=True)
    return pd.DataFrame(columns)


def _from_polars(data: Any, polars: Any) -> pd.DataFrame:
    # Column by column, because polars' own to_pandas needs pyarrow.
    columns: dict[str, Any] = {}
    for series in data.get_columns():
        if series.dtype == polars.Enum:
            order = series.dtype.categories.to_list()
            columns[series.name] = pd.Categorical(series.to_list(), categories=order)
        elif series.dtype == polars.Categorical:
            columns[series.name] = pd.Categorical(series.to_list())
        elif series.dtype.is_nested():
            columns[series.name] = pd.Series(series.to_list(), dtype=object)
        else:
            columns[series.name] = series.to_numpy()
    return pd.DataFrame(columns)


def _from_dataset(data: Any) -> pd.DataFrame:
    if not data.sizes:
        return _from_mapping({name: value.values for name, value in data.variables.items()})
    frame = data.to_dataframe()
    # The levels of a stacked dimension are columns already.
    levels = [name for name in frame.index.names if name not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)

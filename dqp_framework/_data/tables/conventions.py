"""Values that are still written in the CF conventions, as plain numbers and dates."""

import calendar
import contextlib
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._errors import DataError, DataWarning, warn

_CODES = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset")


def decoded(dataset: Any, numbers: Collection[str] = ()) -> Any:
    """An xarray Dataset, unpacked, masked and without its cells' bounds. Dask arrays stay lazy.

    Counts such as days since 2000 become dates, unless they are among the ``numbers``.
    """
    dataset, changed = _unbounded(dataset), {}
    for name, own in dataset.variables.items():
        dates = " since " in str(own.attrs.get("units")) and name not in numbers
        if own.dtype.kind in "fiu" and (dates or {*_CODES, *_PACKING, "_Unsigned"} & {*own.attrs}):
            changed[name] = _decoded(name, own, dates)
    # The levels of a stacked dimension cannot be replaced.
    stacked = [k for k, own in dataset.indexes.items() if changed.keys() & {*own.names} - {k}]
    return dataset.reset_index(list({*stacked} & {*dataset.dims})).assign(changed)


def decoded_array(array: Any, dates: bool = True) -> Any:
    """The same for a DataArray."""
    name = "__values__"
    return decoded(array.to_dataset(name=name), () if dates else [name])[name]


def warn_of_repeats(data: Any, used: Collection[str]) -> None:
    """A Dataset's rows are copies along any dimension that only its other variables have."""
    dataset: Any = getattr(sys.modules.get("xarray"), "Dataset", ())
    if isinstance(data, dataset):
        dims = {
            dim for name in used if name in data or name in data.dims for dim in data[name].dims
        }
        if extra := [k for k, size in _unbounded(data).sizes.items() if size > 1 and k not in dims]:
            warn(
                f"No column of the model varies along the Dataset's dimensions {extra}, so each "
                f"row is counted several times. Call drop_dims({extra}) on it first.",
                DataWarning,
                stacklevel=2,
            )


def _unbounded(dataset: Any) -> Any:
    keys, variables = ("bounds", "climatology"), dataset.variables
    return dataset.drop_vars(
        {said(v, key) for v in variables.values() for key in keys} & {*variables}
    )


def said(variable: Any, key: str) -> str:
    """An attribute that names other variables, which xarray may have moved to the encoding."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "")


def _decoded(name: Any, variable: Any, dates: bool) -> Any:
    xarray, own = sys.modules["xarray"], variable.to_base_variable().copy(deep=False)
    own.encoding = {key: value for key, value in own.encoding.items() if key not in own.attrs}
    for key in {*_CODES, *_PACKING} & {*own.attrs}:
        try:
            value = float(text) if isinstance(text := own.attrs[key], str) else text
        except ValueError:
            raise DataError(f"The {key} of {name!r} is {text!r}. Make it a number.") from None
        # In double precision, a code such as 1e20 equals no number of single precision.
        rounded = key in _CODES and own.dtype.kind == "f" and value is not None
        own.attrs[key] = np.asarray(value, own.dtype)[()] if rounded else value

    def decode(own: Any, times: bool) -> Any:
        options = {"decode_times": times, "decode_coords": False, "decode_timedelta": False}
        return xarray.decode_cf(xarray.Dataset({name: own}), **options)[name].variable

    # Older releases of xarray mask whole numbers of days with another number, in place of NaN.
    units = {"units": own.attrs.pop("units")} if "units" in own.attrs else {}
    own = decode(own, False).to_base_variable()
    own.attrs |= units
    if dates:
        # In a model's calendar, xarray would read a missing count as the date that they start from.
        with contextlib.suppress(ValueError):  # such as months since, which have no one length
            filled = own.copy(data=own.fillna(0).data)
            return decode(filled, True).to_base_variable().where(own.notnull())
    return own


def real_dates(series: pd.Series) -> pd.Series:
    """The column, with any dates of a model's calendar as the real dates of the same names.

    A month with more days than the real one is squeezed into it, so that dates keep their order.
    """
    cftime = sys.modules.get("cftime")
    if cftime is None or series.dtype != object:
        return series
    first = next((entry for entry in series if pd.isna(entry) is not True), None)
    if not isinstance(first, cftime.datetime):
        return series
    codes, entries = pd.factorize(series)
    if not all(isinstance(entry, cftime.datetime) for entry in entries):
        return series
    dates = np.array([*map(_real_date, entries), None], "datetime64[us]")
    return pd.Series(dates[codes], series.index, name=series.name)


def _real_date(date: Any) -> np.datetime64:
    first = date.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    share = min(calendar.monthrange(date.year, date.month)[1] / date.daysinmonth, 1)
    elapsed = (date - first) * share
    return np.datetime64(12 * (date.year - 1970) + date.month - 1, "M") + np.timedelta64(elapsed)

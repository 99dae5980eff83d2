"""Writing predictions, whose quantiles' columns are labelled with their levels as numbers."""

import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from dqp_framework._errors import StorageError
from dqp_framework._files import write_csv
from dqp_framework._storage import paths, stand_ins


def writer_for(path: str | None) -> Callable[[pd.DataFrame], None]:
    """What writes a table in the format that the path's extension names, or to standard output."""
    if path is None:
        return lambda table: write_csv(table, sys.stdout)
    formats = {".csv": _csv, ".parquet": _parquet, ".pq": _parquet, ".nc": _netcdf}
    if (own := formats.get(Path(path).suffix.lower())) is None:
        raise StorageError(f"Cannot tell the format of {path}. End it in .csv, .parquet or .nc.")
    if own is _parquet and not importlib.util.find_spec("pyarrow"):
        raise StorageError(
            f"Writing {path} needs pyarrow. In the clone, run: pip install '.[files]'"
        )

    def write(table: pd.DataFrame) -> None:
        names = table.columns.map(str)
        if own is not _csv and names.has_duplicates:
            name = names[names.duplicated()][0]
            raise StorageError(f"{path} cannot have two columns named {name!r}. Do not --keep it.")
        try:
            paths.replace(paths.expanded(path).resolve(), lambda to: own(table, to))
        except (RuntimeError, TypeError, ValueError) as error:
            raise StorageError(f"Could not write {path}: {error}. Try a .csv file.") from error

    return write


def _csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(table, stream)


def _parquet(table: pd.DataFrame, path: Path) -> None:
    table = table.rename(columns=str)
    if shapes := [name for name in table if table[name].dtype.name == "geometry"]:
        table = sys.modules["geopandas"].GeoDataFrame(table, geometry=shapes[0])
    table.to_parquet(path)


def _netcdf(table: pd.DataFrame, path: Path) -> None:
    levels = [name for name in table if not isinstance(name, str)]
    others = table.drop(columns=levels)
    # A kept column keeps its name, and ours gives way.
    row, level, quantile = (name + "_" * (name in others) for name in ("row", "level", "quantile"))
    variables = {name: (row, _plain(values)) for name, values in others.items()}
    found = xr.Dataset(
        {quantile: ((row, level), table[levels].to_numpy()), **variables},
        {row: _plain(table.index.to_series()), level: levels},
    )
    stand_ins.substitute(found)[0].to_netcdf(path, engine="netcdf4")


def _plain(values: pd.Series) -> object:
    """Numbers, times in UTC or text, which are all that netCDF holds."""
    if values.dtype.kind == "M":
        return pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy()
    has_gaps = values.dtype.kind in "biu" and values.hasnans
    if values.dtype.kind in "biufm" and not (
        has_gaps and values.astype(float).abs().max() >= 2**53
    ):
        return (values.astype(float) if has_gaps else values).to_numpy()
    return values.astype(object).map(str).mask(values.isna(), "").to_numpy(object)

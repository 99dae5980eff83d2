"""Tables from files whose columns are already typed, named and read as any other file's are."""

from collections.abc import Collection

import pandas as pd

from dqp_framework._arrays import as_instants
from dqp_framework._errors import DataError
from dqp_framework._files.columns import Categories, kind_of, read_columns
from dqp_framework._files.grid import Column, Grid
from dqp_framework._files.header import name_columns
from dqp_framework._files.labels import tidy


def tidy_table(
    frame: pd.DataFrame,
    source: str,
    wanted: Collection[str] | None,
    decimal: str | None,
    day_first: bool | None,
    categories: Categories,
) -> pd.DataFrame:
    # A named index was a column until pandas saved it.
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    if frame.empty:
        raise DataError(f"{source} has no data rows. Export the table again.")
    header = Grid.from_fields(source, list(map(str, frame.columns)), [frame.shape[1]], [0])
    frame.columns = pd.Index(name_columns(header, 0, wanted))
    for name in frame.columns.drop_duplicates(keep=False):
        used = wanted is None or name in wanted
        frame[name] = _retype(frame[name], source, used, decimal, day_first, categories)
    return frame


def _retype(
    values: pd.Series,
    source: str,
    used: bool,
    decimal: str | None,
    day_first: bool | None,
    categories: Categories,
) -> pd.Series:
    """Convert what pandas would leave as objects, and numbers or dates stored as text."""
    stored = pd.api.types.infer_dtype(values)
    if stored == "decimal" and used and categories(str(values.name)) is None:
        return values.astype(float)
    if stored == "date":
        return as_instants(values).dt.tz_localize(None)
    if stored != "string" or not used:
        return values
    cells = values.fillna("").str.strip().tolist()
    grid = Grid.from_fields(source, cells, [1] * len(cells), range(1, len(cells) + 1))
    if kind_of(grid.cells[:, 0]) not in ("numbers", "dates"):
        return values.map(tidy, na_action="ignore")
    read = read_columns([Column(grid, 0, str(values.name))], decimal, day_first, categories)
    return read.iloc[:, 0].set_axis(values.index)

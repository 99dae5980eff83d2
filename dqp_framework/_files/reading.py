"""The one way in for a user's data file."""

import gzip
import os
import zlib
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._files.body import find_table, report_unlabelled_total
from dqp_framework._files.columns import Categories, read_columns
from dqp_framework._files.delimited import split_text
from dqp_framework._files.encoding import UNDECODED, decode, encoding_remedy
from dqp_framework._files.features import SQLITE, is_json, read_geojson, read_geopackage
from dqp_framework._files.grid import Column, Grid
from dqp_framework._files.labels import as_typed_in
from dqp_framework._files.parquet import read_parquet
from dqp_framework._files.typed import tidy_table
from dqp_framework._files.workbook import read_sheet

_WRITTEN = "as written: "
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected Excel workbook",
    b"\x89HDF": "an HDF5 or netCDF file, such as a saved fit",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"%PDF": "a PDF document",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Collection[str] | None = None,
    categories: Categories = lambda name: None,
    verbatim: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, GeoPackage or GeoJSON file, recognised by its content.

    A file that is faulty or can be read in two ways raises :class:`DataError`. Rows that are left
    out, such as a total, give a :class:`DataWarning`.

    Args:
        columns: The names that the caller will use, and perhaps other words. They help to find the
            header and the sheet, and match a column regardless of case, spaces, dots and
            underscores. Every column is returned, but a fault in another only leaves it as text.
        categories: For the name of a column of categories, the labels that are known already, and
            for any other ``None``. Categories keep their spelling: 1.10 is not 1.1.
        verbatim: Columns to keep for :func:`as_written` too: the identifier 007 is not 7.
        encoding, delimiter, decimal, day_first: How the file is written, where it does not show.
        sheet: A worksheet's or a layer's name, or its number counted from 1.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"--decimal must be '.' or ',', got {decimal!r}.")
    source = os.fspath(path)
    content = _read_bytes(source)
    reading = (source, columns, decimal, day_first, categories)
    if content.startswith(b"PAR1") and b"\x15" in content[4:5]:
        return tidy_table(read_parquet(content, source), *reading)
    if content.startswith(SQLITE):
        return tidy_table(read_geopackage(content, source, sheet, columns), *reading)
    if content.startswith(b"PK\x03\x04"):
        grid, undecoded = read_sheet(content, source, sheet, columns, decimal), False
    else:
        text = decode(content, source, encoding)
        undecoded = UNDECODED in text and encoding is None
        if is_json(text):
            if undecoded:
                raise DataError(f"{source} is not valid UTF-8. {encoding_remedy(content)}")
            return tidy_table(read_geojson(text, source), *reading)
        grid = split_text(text, source, delimiter)
    names, body = find_table(grid, columns)
    table, row_names = _lay_out(names, body, columns)
    if undecoded:
        _check_decoded(table, columns, content)
    frame = read_columns(table, decimal, day_first, categories)
    report_unlabelled_total(frame, body)
    for column in table:
        if column.name in verbatim:
            text = pd.Series(as_typed_in(column).cells)
            if (frame[column.name].astype(str) != text).any():
                frame[_WRITTEN + column.name] = text.mask(text == "")
    return frame if row_names is None else frame.set_axis(row_names)


def as_written(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column of a table, with the file's own text if it was read ``verbatim``."""
    return frame.get(_WRITTEN + name, frame[name]).rename(name)


def _read_bytes(source: str) -> bytes:
    try:
        content = Path(source).read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {source}: {reason}. Check the path and the file.") from error
    for signature, description in _FOREIGN.items():
        if content.startswith(signature):
            raise DataError(
                f"{source} is {description}. Give a CSV, TSV, xlsx or Parquet file, or a "
                "GeoPackage or GeoJSON one."
            )
    return content


def _lay_out(
    names: list[str], body: Grid, wanted: Collection[str] | None
) -> tuple[list[Column], pd.Index | None]:
    """The columns under unique names, and the row names if they do more than count."""
    columns: dict[str, Column] = {}
    row_names = None
    for position, name in enumerate(names):
        cells = body.cells[:, position]
        if not name and not any(cells):
            continue
        if not name and position == 0 and any(names) and pd.Index(cells).is_unique:
            counts = cells[0] in ("0", "1") and all(
                cell == str(number) for number, cell in enumerate(cells, int(cells[0]))
            )
            row_names = None if counts else pd.Index(cells.tolist())
            continue
        unique = name or f"column_{position + 1}"
        while unique in columns or (unique != name and unique in names):
            unique = f"{unique}_{position + 1}"
        columns[unique] = Column(body, position, unique, used=wanted is None or unique in wanted)
    return list(columns.values()), row_names


def _check_decoded(columns: list[Column], wanted: Collection[str] | None, content: bytes) -> None:
    seeks_foreign_name = wanted is None or not all(name.isascii() for name in wanted)
    for column in columns:
        if UNDECODED in column.name and seeks_foreign_name:
            raise DataError(
                f"{column.grid.source}: the column name {column.name!r} is not valid UTF-8. "
                + encoding_remedy(content)
            )
        for cell in column.cells if column.used else ():
            if UNDECODED in cell:
                raise column.error(cell, f"is not valid UTF-8. {encoding_remedy(content)}")

"""Separate the data rows from what people put around them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._files.columns import kind_of
from dqp_framework._files.grid import Grid
from dqp_framework._files.header import find_header, is_value, name_columns
from dqp_framework._files.missing import is_missing

_TOTAL = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\s*:?",
    re.IGNORECASE,
)
_MEAN = re.compile(r"(mean|average)\s*:?", re.IGNORECASE)
_NOTE = re.compile(r"[#*©]|```|\(\d+ rows?\b|(sources?|notes?)\b|.*: ", re.IGNORECASE)
_NO_UNIT = re.compile(r"[-–—:]*|[(\[].*[)\]]")
_DELIMITER_REMEDY = "Quote values that contain the delimiter, or pass the right --delimiter."


def find_table(grid: Grid, wanted: Collection[str] | None) -> tuple[list[str], Grid]:
    """The column names and the data rows. Whatever is left out and might be data is reported."""
    filled = np.count_nonzero(grid.cells.astype(bool), axis=1) > 0
    if not filled.any():
        raise DataError(f"{grid.source} is empty. It needs a row of column names, then the data.")
    rows = grid if filled.all() else grid.take(filled)
    header = find_header(rows, wanted)
    names = name_columns(rows, header, wanted)
    above = rows.cells[:header]
    as_wide = (above != "").sum(axis=1) >= max(sum(map(bool, names)), 2)
    holds_values = any(map(is_value, above.ravel().tolist()))
    if holds_values or any(not cell.startswith("#") for cell in above[as_wide, 0]):
        rows.warn(header, f"this is the header, so the {header} row(s) above it are left out.")
    body = _without_units(_without_footer(rows.take(slice(header + 1, None)), names))
    if not len(body):
        raise rows.error(header, "no data rows follow the header. Export the table again.")
    _report_empty_rows(grid.take(~filled), body, len(names))
    if grid.delimiter is not None:
        names = _align(names, int(rows.widths[header]), body)
    return names, body


def report_unlabelled_total(frame: pd.DataFrame, body: Grid) -> None:
    """Warn of a last row that sums or averages the others; it is kept, since it may be chance."""
    numbers = frame.select_dtypes("number")
    last = numbers.iloc[-1].dropna()
    if len(frame) > 4 and (last != 0).any():
        others = numbers.iloc[:-1][last.index]
        for summary in ("sum", "mean") if others.ne(last).any(axis=None) else ():
            with np.errstate(all="ignore"):
                agrees = np.allclose(others.agg(summary), last, rtol=1e-4, atol=0)
            if agrees:
                body.warn(
                    len(body) - 1,
                    f"this row is the {summary} of the others. Delete it if it is not data.",
                )


def _without_footer(body: Grid, names: list[str]) -> Grid:
    end = len(body)
    while end > 1 and _is_footer(body, end - 1, sum(map(bool, names))):
        end -= 1
    if end < len(body):
        body.warn(
            end, f"left out {len(body) - end} row(s) of totals or notes, from: {body.show(end)}"
        )
    return body.take(slice(end))


def _is_footer(body: Grid, row: int, width: int) -> bool:
    filled = np.flatnonzero(body.cells[row].astype(bool))
    text, above = body.cells[row, filled[0]], body.cells[:row, filled[0]]
    if _TOTAL.fullmatch(text):
        # A label that also occurs higher up is a category.
        return text not in above
    if _MEAN.fullmatch(text):
        # Among labels it may be one of them, as in Low, Average and High.
        return is_value(above[0])
    if len(filled) > 1 or filled[0] > 0 or is_value(text) or is_missing(text):
        return False
    if _NOTE.match(text) and not _NOTE.match(above[0]) and not text[1:].isupper():
        return True
    # A remark stands in a line without delimiters, or in a block of remarks after an empty row.
    gaps = np.flatnonzero(np.diff(body.lines[: row + 1]) > 1)
    apart = len(gaps) > 0 and not body.cells[gaps[-1] + 1 : row + 1, 1:].astype(bool).any()
    sentence = body.delimiter is not None and body.widths[row] == 1 and " " in text
    return width > 1 and (apart or sentence)


def _without_units(body: Grid) -> Grid:
    """Leave out a first row that has a unit above each column of numbers, and nothing else."""
    if len(body) < 2 or any(cell[:1].isdigit() or is_value(cell) for cell in body.cells[0]):
        return body
    units = [
        position for position, cell in enumerate(body.cells[0]) if not _NO_UNIT.fullmatch(cell)
    ]
    for position in units:
        if is_missing(body.cells[0, position]) or kind_of(body.cells[1:, position]) == "labels":
            return body
    # A single word may as well be a stray one, and a single dash a missing value.
    if len(units) == 1 or (sum(map(bool, body.cells[0])) == 1 and "-" in body.cells[0]):
        return body
    body.warn(0, f"left out a row of units: {body.show(0)}")
    return body.take(slice(1, None))


def _report_empty_rows(empty: Grid, body: Grid, width: int) -> None:
    """An empty row may be an observation with nothing recorded, which shifts later rows."""
    inside = (empty.lines > body.lines[0]) & (empty.lines < body.lines[-1])
    inside &= (empty.widths > 1) | (width == 1)
    if inside.any():
        empty.warn(int(inside.argmax()), f"left out {inside.sum()} empty row(s), from here on.")


def _align(names: list[str], width: int, body: Grid) -> list[str]:
    """Check that no row's fields can have slipped under the wrong names."""
    filled = body.cells.astype(bool)
    beyond = filled[:, width:].any(axis=1)
    # R gives its row names no field in the header.
    one_more = beyond.any() and (body.widths == width + 1).all()
    if one_more and filled[:, 0].all() and pd.Index(body.cells[:, 0]).is_unique:
        if body.delimiter == "," and all(cell.isdigit() for cell in body.cells[:, -1]):
            body.warn(0, "every row has one field more than the header; the first is its name.")
        return ["", *names[:-1]]
    if beyond.any():
        row = int(beyond.argmax())
        raise body.error(
            row, f"{body.widths[row]} fields, but the header has {width}. {_DELIMITER_REMEDY}"
        )
    named = max((position + 1 for position, name in enumerate(names) if name), default=0)
    short = body.widths < named
    if short.any():
        row = int(body.widths.argmin())
        count = f"{body.widths[row]} field(s), but the header has {named}."
        # Some programs omit empty fields at the end of a line; a full column has none to omit.
        if filled[:, body.widths[row] : named].mean(axis=0).max() > 0.5 or body.widths[row] == 1:
            raise body.error(row, f"{count} Complete the row, or pass the right --delimiter.")
        body.warn(row, f"{count} The last columns of {short.sum()} row(s) are taken as empty.")
    return names

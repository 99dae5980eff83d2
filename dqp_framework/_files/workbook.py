"""A worksheet of an xlsx file to a grid."""

import contextlib
import datetime
import io
import re
import warnings
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from dqp_framework._errors import DataError
from dqp_framework._files.grid import Grid
from dqp_framework._files.header import SEARCHED_ROWS, count_matches
from dqp_framework._files.labels import Respelt


def read_sheet(
    content: bytes,
    source: str,
    sheet: str | int | None,
    wanted: Collection[str] | None,
    decimal: str | None,
) -> Grid:
    """Read one sheet as text, so that it is cleaned in the same way as a CSV file."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"Reading {source} needs openpyxl. In the clone, run: pip install '.[files]'"
        ) from None
    try:
        with _openpyxl_silenced():
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for each in book.worksheets:
                # Some programs record a wrong extent, which would cut the table short.
                each.reset_dimensions()
            chosen = _choose(book.worksheets, source, sheet, wanted)
            rows = list(chosen.iter_rows(values_only=True))
    except DataError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise DataError(
            f"{source} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    fields = [_as_text(value, decimal or ".") for row in rows for value in row]
    widths = [len(row) for row in rows]
    return Grid.from_fields(
        f"{source}, sheet {chosen.title!r}", fields, widths, range(1, len(rows) + 1)
    )


@contextlib.contextmanager
def _openpyxl_silenced() -> Iterator[None]:
    """Its warnings are about styles and extensions that saving would lose.

    This adds one filter and removes it. ``catch_warnings`` would put back the whole list, and with
    it the filters of any other thread that was reading a workbook.
    """
    filters: Any = warnings.filters
    entry = ("ignore", None, Warning, re.compile("openpyxl"), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)


def _choose(
    sheets: list[Any], source: str, sheet: str | int | None, wanted: Collection[str] | None
) -> Any:
    titles = [each.title for each in sheets]
    if sheet is not None:
        if sheet in titles:
            return sheets[titles.index(sheet)]
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(sheets):
            return sheets[int(sheet) - 1]
        raise DataError(f"{source} has no sheet {sheet!r}. Pass --sheet with one of {titles}.")
    merits = [_merit(each, wanted) for each in sheets]
    best = [each for each, merit in zip(sheets, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits)[0]:
        raise DataError(
            f"{source} has several sheets that may hold the data. "
            f"Pass --sheet with one of {[each.title for each in best]}."
        )
    return best[0]


def _merit(sheet: Any, wanted: Collection[str] | None) -> tuple[bool, bool, int]:
    rows = [
        [str(value) for value in row if value is not None]
        for row in islice(sheet.iter_rows(values_only=True), SEARCHED_ROWS)
    ]
    matches = max((count_matches(row, wanted) for row in rows), default=0)
    return any(rows), sheet.sheet_state == "visible", matches


def _as_text(value: object, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal keeps a true number, such as 1.234, from looking like thousands.
        text = Respelt(re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).replace(".", mark))
        text.original = repr(value)
        return text if text != text.original else text.original
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value).replace("\0", "").strip()

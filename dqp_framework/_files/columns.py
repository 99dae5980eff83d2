"""Decide what each column holds, and read it as that."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Literal

import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._files.dates import is_date, read_dates
from dqp_framework._files.grid import Column, TextArray
from dqp_framework._files.labels import as_typed_in, read_labels
from dqp_framework._files.missing import is_missing
from dqp_framework._files.numbers import is_number, read_numbers, shown_mark

Kind = Literal["numbers", "dates", "codes", "labels"]
Categories = Callable[[str], Collection[str] | None]
"""For a column of categories, the labels that are known already; for any other, ``None``."""

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SAMPLE_CELLS = 1000
_MOST_CODES = 12


def kind_of(cells: TextArray) -> Kind:
    """What most distinct ``cells`` are; "codes" are a few numbers and words, as in 1, 2, 3+."""
    filled = cells[cells != ""]
    distinct = pd.unique(filled[:: max(len(filled) // _SAMPLE_CELLS, 1)])
    # A sample may miss a rare code.
    distinct = distinct if len(distinct) > _SAMPLE_CELLS / 10 else pd.unique(filled)
    sample = [cell for cell in distinct[: 2 * _SAMPLE_CELLS] if not is_missing(cell)]
    if not sample:
        return "labels"
    numbers = sum(map(is_number, sample))
    if 2 * sum(map(is_date, sample)) >= len(sample) > numbers:
        return "dates"
    if 2 * numbers < len(sample):
        return "labels"
    return "codes" if len(sample) > numbers <= min(_MOST_CODES, len(filled) / 2) else "numbers"


def read_columns(
    columns: Sequence[Column], decimal: str | None, day_first: bool | None, categories: Categories
) -> pd.DataFrame:
    """Type every column. One that cannot be read stays as text, if unused or of categories."""
    kinds = {column: kind_of(column.cells) for column in columns}
    numeric = [column for column in columns if kinds[column] == "numbers"]
    marks = _decimal_marks(numeric, decimal, categories)
    read = {}
    for column, kind in kinds.items():
        values, known = None, categories(column.name)
        try:
            if kind == "numbers":
                values = pd.Series(read_numbers(column, marks[column]))
            elif kind == "dates":
                values = read_dates(column, day_first)
        except DataError:
            if column.used and known is None:
                raise
        if values is None or known is not None:
            values = _as_labels(as_typed_in(column), values, known or ())
        elif kind == "numbers":
            _report_serial_dates(column, values)
        if kind == "codes" and known is None:
            word = next(cell for cell in column.cells if not (is_number(cell) or is_missing(cell)))
            column.warn(word, "is not a number, so the whole column is read as categories.")
            order = sorted(values.dropna().unique(), key=lambda label: (len(label), label))
            values = values.astype(pd.CategoricalDtype(order))
        read[column.name] = values
    return pd.DataFrame(read)


def _as_labels(column: Column, values: pd.Series | None, known: Collection[str]) -> pd.Series:
    """A column's labels, given its ``values`` if it can be read as numbers or dates.

    The values stand in for local spellings, such as 1,5 or 31/01/2024, if that loses nothing.
    """
    labels = read_labels(column, known)
    if values is None:
        return labels
    labels = labels.mask(values.isna() & ~labels.isin(known))
    distinct = labels.dropna().drop_duplicates()
    if (twins := values[distinct.index].duplicated()).any():
        column.warn(
            distinct[twins].iloc[0],
            "is kept apart from another label of equal value. Spell them alike if they are one.",
        )
        return labels
    local = {label for label in distinct if not _PLAIN_NUMBER.fullmatch(label)}
    return values if local and local.isdisjoint(known) else labels


def _report_serial_dates(column: Column, values: pd.Series) -> None:
    """Warn of dates that lost their format. Day counts have many origins, so they stay numbers."""
    named_so = re.search(r"(?<![a-z])(date|datum|fecha)", column.name, re.IGNORECASE)
    if named_so and values.min() > 10_000 and values.max() < 80_000:
        column.warn(
            column.cells[values.notna().argmax()],
            "looks like a spreadsheet's serial date, but is read as a number. "
            "To have dates, format the column as dates before saving.",
        )


def _decimal_marks(
    columns: Sequence[Column], decimal: str | None, categories: Categories
) -> dict[Column, str | None]:
    """Each column's decimal mark, from its own numbers or else from the other columns'."""
    if decimal is not None:
        return dict.fromkeys(columns, decimal)
    own = {column: shown_mark(column.cells) for column in columns}
    # The label 1.10 says nothing of how the file writes its numbers.
    shown = {mark for column, mark in own.items() if mark and categories(column.name) is None}
    shared = next(iter(shown)) if len(shown) == 1 else None
    return {column: own[column] or _presumed_mark(column, shared) for column in columns}


def _presumed_mark(column: Column, shared: str | None) -> str | None:
    """The mark of a column whose only telling numbers are like 1.234 or 1,234."""
    # Semicolons are the habit of countries that write thousands with a point.
    if column.grid.delimiter == ";" or any("," in cell for cell in column.cells):
        return shared
    # Elsewhere 1.234 is the common way to write a fraction, which "1,5" nearby only puts in doubt.
    return None if shared == "," else "."

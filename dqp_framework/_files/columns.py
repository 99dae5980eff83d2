"""Decide what each column holds, and read it as that."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._files.dates import is_date, read_dates
from dqp_framework._files.grid import Column, TextArray
from dqp_framework._files.labels import read_labels
from dqp_framework._files.missing import is_missing
from dqp_framework._files.numbers import is_number, read_numbers, shown_mark

Kind = Literal["numbers", "dates", "codes", "labels"]

_SAMPLE_CELLS = 1000
_MOST_CODES = 12


def kind_of(cells: TextArray) -> Kind:
    """What most of ``cells`` are; "codes" are labels of which many are numbers, as in 1, 2, 3+."""
    filled = cells[cells != ""]
    spread = filled[:: max(len(filled) // _SAMPLE_CELLS, 1)]
    sample = [cell for cell in spread if not is_missing(cell)]
    sample = sample or [cell for cell in pd.unique(filled) if not is_missing(cell)][:_SAMPLE_CELLS]
    if not sample:
        return "labels"
    numbers = [cell for cell in sample if is_number(cell)]
    if 2 * sum(map(is_date, sample)) >= len(sample) > len(numbers):
        return "dates"
    words = len(sample) - len(numbers)
    distinct = len(set(numbers))
    if distinct > _MOST_CODES and distinct > len(set(sample)) - distinct:
        return "numbers"
    if words > len(numbers):
        return "labels"
    repeated = distinct <= min(_MOST_CODES, len(numbers) / 2)
    return "codes" if repeated and words >= max(2, len(sample) / 10) else "numbers"


def read_columns(
    columns: Sequence[Column],
    decimal: str | None,
    day_first: bool | None,
    categories: Collection[str],
) -> pd.DataFrame:
    """Type every column. One that cannot be read stays as text, if unused or in ``categories``."""
    kinds = {column: kind_of(column.cells) for column in columns}
    marks = _decimal_marks([column for column in columns if kinds[column] == "numbers"], decimal)
    read = {}
    for column, kind in kinds.items():
        try:
            if kind == "numbers":
                read[column.name] = pd.Series(read_numbers(column, marks[column]))
                _report_serial_dates(column, read[column.name])
            elif kind == "dates":
                read[column.name] = read_dates(column, day_first)
            else:
                read[column.name] = read_labels(column)
        except DataError:
            if column.used and column.name not in categories:
                raise
            read[column.name] = read_labels(column)
        if kind == "codes" and column.name not in categories:
            word = next(cell for cell in column.cells if not (is_number(cell) or is_missing(cell)))
            column.warn(word, "is not a number, so the whole column is read as categories.")
    return pd.DataFrame(read)


def _report_serial_dates(column: Column, values: pd.Series) -> None:
    """Warn of dates that lost their format. Day counts have many origins, so they stay numbers."""
    named_so = re.search(r"(?<![a-z])(date|datum|fecha)", column.name, re.IGNORECASE)
    if named_so and values.min() > 10_000 and values.max() < 80_000:
        column.warn(
            column.cells[values.notna().argmax()],
            "looks like a spreadsheet's serial date, but is read as a number. "
            "To have dates, format the column as dates before saving.",
        )


def _decimal_marks(columns: Sequence[Column], decimal: str | None) -> dict[Column, str | None]:
    """Each column's decimal mark, from its own numbers or else from the other columns'."""
    if decimal is not None:
        return dict.fromkeys(columns, decimal)
    own = {column: shown_mark(column.cells) for column in columns}
    shown = {mark for mark in own.values() if mark}
    shared = next(iter(shown)) if len(shown) == 1 else None
    return {column: own[column] or _presumed_mark(column, shared) for column in columns}


def _presumed_mark(column: Column, shared: str | None) -> str | None:
    """The mark of a column whose only telling numbers are like 1.234 or 1,234."""
    # Semicolons are the habit of countries that write thousands with a point.
    if column.grid.delimiter == ";" or any("," in cell for cell in column.cells):
        return shared
    # Elsewhere 1.234 is the common way to write a fraction, which "1,5" nearby only puts in doubt.
    return None if shared == "," else "."

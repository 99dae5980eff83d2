"""Delimited text to a grid."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from dqp_framework._errors import DataError
from dqp_framework._files.dates import is_date
from dqp_framework._files.grid import Grid
from dqp_framework._files.numbers import is_number

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference: commas also occur inside numbers, and spaces inside any text.
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_LINES = 300


def split_text(text: str, source: str, delimiter: str | None) -> Grid:
    """Split ``text`` into cells, finding the delimiter unless it is given."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\0", "").removesuffix("\x1a")
    if declared := _SEPARATOR_LINE.match(text):
        delimiter = delimiter or declared[1]
        text = text[declared.end() :]
    delimiter = _detect(text) if delimiter is None else _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"--delimiter must be one character, 'tab' or 'space', got {delimiter!r}.")
    if delimiter == " ":
        text = text.replace(" \n", "\n")
    try:
        return _split(text, source, delimiter)
    except DataError:
        # Only strict parsing notices a stray quote that swallows rows, but it also refuses padding.
        unpadded = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
        return _split(unpadded, source, delimiter)


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(text: str, source: str, delimiter: str) -> Grid:
    reader = _reader(io.StringIO(text), delimiter, strict=True)
    fields: list[str] = []
    widths: list[int] = []
    starts = [1]
    try:
        for row in reader:
            fields += row
            widths.append(len(row))
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        line = text.split("\n", starts[-1])[starts[-1] - 1]
        raise DataError(
            f"{source}, line {starts[-1]}: cannot split {line[:80]!r} into fields ({error}). "
            "Close or remove any stray quotation mark, or pass --delimiter."
        ) from None
    grid = Grid.from_fields(source, list(map(str.strip, fields)), widths, starts[:-1], delimiter)
    for record in np.flatnonzero(np.diff(starts) > 1):
        spanning = "".join(cell for cell in grid.cells[record] if "\n" in cell)
        if spanning.count(delimiter) >= (widths[record] - 1) * spanning.count("\n") > 0:
            grid.warn(
                int(record),
                f"quotation marks join this line and those up to {starts[record + 1] - 1} into one "
                "row. Remove the marks if these are separate rows.",
            )
            break
    return grid


def _detect(text: str) -> str:
    """The delimiter that gives the most lines one and the same number of fields."""
    head = islice(io.StringIO(text[:1_000_000]), _SAMPLE_LINES)
    lines = [line.strip(" \n") for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    best = max(_DELIMITERS, key=lambda delimiter: _agreement(lines, delimiter))
    agreement = _agreement(lines, best)
    if _agreement(lines, " ") > max(agreement, 0.5) and agreement < 0.5 and _has_values(lines):
        return " "
    if agreement > 0:
        return best
    # One column. The unit separator stands in for a delimiter, so that "1,5" stays whole.
    return "\x1f"


def _agreement(lines: list[str], delimiter: str) -> float:
    split = [line for line in lines if delimiter in line]
    if all(is_number(line) or is_date(line) for line in split):
        return 0.0
    try:
        widths = Counter(len(row) for row in _reader(lines, delimiter))
    except csv.Error:
        return 0.0
    agreeing = max((count for width, count in widths.items() if width > 1), default=0)
    # A lone split line among many is a title or a label with a comma in it.
    return agreeing / widths.total() if agreeing > 1 or widths.total() <= 3 else 0.0


def _has_values(lines: list[str]) -> bool:
    """Whether spaces separate numbers, and not just the words of one column of text."""
    return sum(any(map(is_number, line.split())) for line in lines) >= len(lines) / 2

"""Numbers as they are written around the world."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._files.grid import Column
from dqp_framework._files.missing import is_missing

_CURRENCY = "$€£¥₹₩"
_DECORATED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?:[{_CURRENCY}] ?)?(?P<inner>[-+])?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    rf"(?: ?[{_CURRENCY}]| ?(?P<percent>%))?(?(open)\)|(?P<trailing>-)?)"
)
# Groups of two before the last group of three are the Indian system.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_GROUPING = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_LOOKALIKES = str.maketrans("−–’", "--'")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def parse_number(text: str, mark: str) -> float | None:
    """The value of ``text`` when ``mark`` is the decimal mark, or ``None`` if it has none."""
    if not text.isascii():
        # Compatibility folding would turn 10² into 102.
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    parts = _DECORATED.fullmatch(text)
    if parts is None:
        return float(text) if _INFINITY.fullmatch(text) else None
    signs = [sign for sign in parts.group("open", "sign", "inner", "trailing") if sign]
    if len(signs) > 1 or not _DIGITS[mark].fullmatch(parts["digits"]):
        return None
    try:
        value = float(parts["digits"].translate(_GROUPING[mark]) + (parts["exponent"] or ""))
    except ValueError:
        return None
    if parts["percent"]:
        value /= 100
    return -value if signs and signs != ["+"] else value


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def read_numbers(column: Column, mark: str | None) -> np.ndarray:
    """Read a column of numbers; with no ``mark``, each must mean the same under either."""
    values = _read_plain(column, mark)
    if values is None:
        codes, distinct = pd.factorize(column.cells)
        values = np.array([_read_cell(column, cell, mark) for cell in distinct])[codes]
        _check_one_unit(column, distinct)
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def _read_plain(column: Column, mark: str | None) -> FloatArray | None:
    """The fast path, for a column with nothing but digits and the decimal mark."""
    text = "\0".join(column.cells)
    # Python would read 1_2 as twelve.
    if any(character in text for character in "_.," if character != mark):
        return None
    cells = text.replace(",", ".").split("\0") if mark == "," else column.cells
    try:
        return np.array([float(cell) if cell not in ("", "NA") else np.nan for cell in cells])
    except ValueError:
        return None


def _read_cell(column: Column, cell: str, mark: str | None) -> float:
    value = parse_number(cell, mark or ".")
    if mark is None and value is not None and value != (other := parse_number(cell, ",")):
        raise column.error(
            cell,
            f"is {value:g} with a decimal point and {other:g} with a decimal comma. "
            "Pass --decimal . or --decimal , to say which.",
        )
    if value is not None:
        return value
    if is_missing(cell):
        return np.nan
    if is_number(cell):
        raise column.error(
            cell,
            f"is not a number when the decimal mark is {mark!r}. "
            "Write the whole column one way, or pass the right --decimal.",
        )
    raise column.error(
        cell,
        "is not a number, though the column holds numbers. Correct it, or leave the cell empty.",
    )


def _check_one_unit(column: Column, distinct: Iterable[str]) -> None:
    """Refuse 12% beside 13, or $12 beside €13."""
    cells = [cell for cell in distinct if not is_missing(cell)]
    text = "".join(cells)
    symbols = [symbol for symbol in "%" + _CURRENCY if symbol in text]
    if len(symbols) > 1 or symbols == ["%"]:
        for cell in cells:
            if symbols[0] not in cell:
                raise column.error(
                    cell, f"lacks the {symbols[0]} of other rows. Use one unit in the column."
                )

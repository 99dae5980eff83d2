"""Dates and times in their common spellings."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dqp_framework._arrays import as_instants
from dqp_framework._files.grid import Column
from dqp_framework._files.missing import is_missing

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = (
    r"(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = r"(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)"
_TIME = rf"(?:(?:T|,? +)(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?{_ZONE})?))?"
_SPELLINGS = [
    re.compile(date + _TIME, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        # With a short year, anything but two digits a part is more likely a version number.
        rf"(?=\d\d\.\d\d\.|.*\d{{4}})(?P<first>\d\d?)(?P<dot>\.) ?(?P<second>\d\d?)\. ?{_YEAR}",
        rf"{_WEEKDAY}{_DAY}[- /]?{_NAME}[- /,]*{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY}[-, ]+{_YEAR}",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
        r"(?P<year>[12]\d{3})-(?P<month>0[1-9]|1[0-2])",
    )
]
_ZONED = re.compile(rf":\d\d(?:\.\d+)?(?: ?[ap]m)? ?{_ZONE}$", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")


def is_date(text: str) -> bool:
    return _match(text) is not None


def read_dates(column: Column, day_first: bool | None) -> pd.Series:
    """Read a column of dates. Times with an offset are converted to UTC."""
    codes, distinct = pd.factorize(column.cells)
    present = np.array([not is_missing(cell) for cell in distinct])
    cells = distinct[present]
    spelled = _respell(column, cells, day_first)
    zoned = np.array([_ZONED.search(cell) is not None for cell in cells])
    if zoned.any() and not zoned.all():
        raise column.error(
            cells[zoned.argmin()], "has no time zone, unlike other rows. Give one in all or none."
        )
    # Zoned or not, UTC lets the two passes below share a type.
    dates = as_instants(spelled)
    if (failed := dates.isna() & spelled.str.contains(":")).any():
        dates = dates.mask(failed, as_instants(spelled[failed], "mixed"))
    if dates.isna().any():
        raise column.error(
            cells[dates.isna().argmax()],
            f"reads as {spelled[dates.isna().argmax()]} (year-month-day), which does not exist. "
            "Correct it, or pass --day-first or --month-first.",
        )
    if not zoned.any():
        dates = dates.dt.tz_localize(None)
    return dates.set_axis(np.flatnonzero(present)).reindex(codes).reset_index(drop=True)


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def _respell(column: Column, cells: np.ndarray, day_first: bool | None) -> pd.Series:
    """Put the year, month and day of every cell in that order."""
    foreign = {}
    for cell in cells:
        if not _ISO.fullmatch(cell):
            if (match := _match(cell)) is None:
                raise column.error(
                    cell,
                    "is not a date, though the column holds dates. "
                    "Write it like 2024-01-31, or leave the cell empty.",
                )
            foreign[cell] = match
    if day_first is None:
        day_first = _shows_day_first(column, list(foreign.values()))
    return pd.Series(
        [_as_iso(foreign[cell], day_first) if cell in foreign else cell for cell in cells]
    )


def _shows_day_first(column: Column, matches: Sequence[re.Match[str]]) -> bool:
    open_order = [match for match in matches if "first" in match.re.groupindex]
    for match in open_order:
        if max(int(match["first"]), int(match["second"])) > 12:
            return int(match["first"]) > 12
    for match in open_order:
        # Dates with dots put the day first wherever they are customary.
        if "dot" not in match.re.groupindex and int(match["first"]) != int(match["second"]):
            raise column.error(
                match.string,
                "can begin with the day or the month. Pass --day-first or --month-first.",
            )
    return True


def _as_iso(match: re.Match[str], day_first: bool) -> str:
    parts = match.groupdict()
    if "first" in parts:
        day, month = map(int, (parts["first"], parts["second"])[:: 1 if day_first else -1])
    else:
        day = int(parts.get("day", 1))
        name = parts.get("name")
        month = _MONTHS.index(name[:3].lower()) + 1 if name else int(parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    return f"{year:04}-{month:02}-{day:02} {parts['time'] or ''}".rstrip()

"""What a raw column holds, and its values as numbers."""

import datetime
import re
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray, IntArray, as_instants
from dqp_framework._errors import DataError, DataWarning, warn

Kind = Literal["number", "date", "duration", "category"]

_MOST_CODES = 20
_MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"})
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d($|[T\s])")
_DECORATED_NUMBER = re.compile(r"\s*[-+]?[$€£]?\d[\d.]*(,[\d.,]+)?\s?[%€]?\s*")
_REMEDIES = {
    "number": "Correct it or make it missing. If a predictor holds categories, wrap it in C().",
    "date": "Give dates, or text such as '2024-01-31'.",
    "duration": "Give timedeltas.",
}


def infer_kind(series: pd.Series, announce: bool = False) -> Kind:
    """Decide how to read a training column.

    A column whose distinct entries are mostly numbers or dates is given that kind, so that reading
    it reports the stray ones instead of making hundreds of categories. A few numbers that recur
    beside words are codes, as in 1, 2 and 3+, however common each is. With ``announce`` there is
    a warning of that, since the word may be a slip.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "category"
    if (kind := kind_of_dtype(series.dtype)) is not None:
        return kind
    codes, entries = distinct_entries(series)
    kinds = np.array([_kind_of_entry(entry) for entry in entries], dtype=str)
    present = np.sum(kinds != "missing")
    candidates: tuple[Kind, ...] = ("number", "date", "duration")
    for kind in candidates:
        count = np.sum(kinds == kind)
        may_be_codes = kind == "number" and count < present and 2 * count <= len(series)
        if count > max(_MOST_CODES, present / 2) or (3 * count >= 2 * present and not may_be_codes):
            return kind
    words = ~np.isin(kinds, ("number", "missing"))
    if announce and 2 * words.sum() <= present:
        warn(
            f"Column {series.name!r} has numbers and also "
            f"{first_entry(series, np.append(words, False)[codes])}, so it is read as categories. "
            "Wrap it in C() if that is meant, or else correct that entry.",
            DataWarning,
            stacklevel=2,
        )
    return "category"


def read_numbers(series: pd.Series, kind: Kind = "number") -> FloatArray:
    """Return a column as floats, NaN where missing. Dates and durations are in days."""
    if kind_of_dtype(series.dtype) == kind:
        return _typed_numbers(series, kind)

    codes, entries = distinct_entries(series)
    missing = np.array([_is_missing(entry) for entry in entries], dtype=bool)
    if kind == "number":
        parsed = [_as_number(entry) for entry in entries]
        unreadable = np.array([number is None for number in parsed], dtype=bool)
        numbers = np.array(parsed, dtype=np.float64)
    else:
        numbers = _typed_numbers(_as_times(entries, kind), kind)
        unreadable = np.isnan(numbers)
    if (stray := unreadable & ~missing).any():
        _refuse(series, np.append(stray, False)[codes], kind)
    return np.append(numbers, np.nan)[codes]


def distinct_entries(series: pd.Series) -> tuple[IntArray, list[Any]]:
    """Return each row's entry number (-1 if missing) and the distinct entries."""
    try:
        codes, entries = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {series.name!r} holds lists or other containers. "
            "Give it one number, date or label per row."
        ) from None
    return codes.astype(np.int64, copy=False), entries.tolist()


def first_entry(series: pd.Series, rows: BoolArray) -> str:
    """Describe the first of the marked rows for a message, as in ``'abc' in row 7``."""
    first = series.iloc[[int(rows.argmax())]]
    return f"{first.tolist()[0]!r} in row {first.index.tolist()[0]}"


def _refuse(series: pd.Series, stray: BoolArray, kind: Kind) -> NoReturn:
    others = f" (and {stray.sum() - 1} more like it)" if stray.sum() > 1 else ""
    raise DataError(
        f"Column {series.name!r} should hold {kind}s but has {first_entry(series, stray)}"
        f"{others}. {_REMEDIES[kind]}"
    )


def kind_of_dtype(dtype: Any) -> Kind | None:
    """What a type says that a column holds. Text and objects say nothing."""
    if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "M":
        return "date"
    if dtype.kind == "m":
        return "duration"
    return "number" if dtype.kind in "biuf" else None


def _kind_of_entry(entry: Any) -> str:
    if _is_missing(entry):
        return "missing"
    if isinstance(entry, str) and entry[:1].isalpha() and entry[:3].lower() != "inf":
        return "category"
    if isinstance(entry, datetime.date | np.datetime64):
        return "date"
    if isinstance(entry, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(entry, complex) or _as_number(entry) is not None:
        return "number"
    if isinstance(entry, str) and _ISO_DATE.match(entry):
        return "date"
    # "1,5" and "12%" cannot be read safely, but they are surely not meant as categories.
    if isinstance(entry, str) and entry.count(".") < 2 and _DECORATED_NUMBER.fullmatch(entry):
        return "number"
    return "category"


def _is_missing(entry: Any) -> bool:
    return isinstance(entry, str) and entry.strip().lower() in _MISSING_WORDS


def _as_number(entry: Any) -> float | None:
    # float() would read the label "2020_01" as 202001, and a NumPy time as its tick count.
    if isinstance(entry, np.datetime64 | np.timedelta64 | complex) or (
        isinstance(entry, str) and "_" in entry
    ):
        return None
    try:
        return float(entry)
    except (TypeError, ValueError, OverflowError):
        return None


def _as_times(entries: list[Any], kind: Kind) -> pd.Series:
    # Bare numbers are refused: pandas would take the year 2020 for 2020 nanoseconds.
    times = pd.Series([None if _as_number(e) is not None else e for e in entries], dtype=object)
    if kind == "date":
        return as_instants(times)
    return pd.to_timedelta(times, errors="coerce")


def _typed_numbers(series: pd.Series, kind: Kind) -> FloatArray:
    if kind == "number":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    # One unit for every input, so that the same instant always gives the same float.
    if kind == "date":
        instants = pd.to_datetime(series, utc=True).dt.tz_localize(None)
        elapsed = instants.to_numpy(dtype="datetime64[us]") - np.datetime64(0, "us")
    else:
        elapsed = pd.to_timedelta(series).to_numpy(dtype="timedelta64[us]")
    return elapsed / np.timedelta64(1, "D")

"""Labels of categorical columns, and their matching between fit and prediction."""

import decimal
import math
import re
from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from dqp_framework._arrays import IntArray
from dqp_framework._data.tables.columns import distinct_entries
from dqp_framework._data.tables.frames import listed
from dqp_framework._errors import DataError, DataWarning, warn

# With fewer categories than this, too little is known of their spread to predict a new one.
MANY_CATEGORIES = 8
# Programs turn these into one another, so the difference is no choice of the user's.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)(\.0)?|True|False")

Role = Literal["category", "group", "area", "site"]
"""What labels stand for, which decides what becomes of one that the fit does not know."""


def read_labels(series: pd.Series, known: Collection[str] = ()) -> pd.Categorical:
    """Return a column as text labels, in its declared order if it has one, or else sorted.

    Spaces around a label are dropped, unless it is ``known`` with them, as in some saved fits.
    """
    padded = {label for label in known if label != label.strip()}
    codes, entries = distinct_entries(series)
    labels = [_label(entry, padded) for entry in entries]
    if long := [x for x in entries if isinstance(x, float) and 2**53 <= abs(x) < math.inf]:
        warn(
            f"{series.name!r} has labels such as {long[0]:g} that are stored as floats, which keep "
            "only 15 digits, so different labels may have become one. Store them as text.",
            DataWarning,
            stacklevel=2,
        )
    present = {label for label in labels if label}
    if isinstance(series.dtype, pd.CategoricalDtype):
        declared = dict.fromkeys(_label(entry, padded) for entry in series.cat.categories)
        order = [label for label in declared if label in present]
    else:
        order = sorted(present, key=_sort_key)
    position = {label: code for code, label in enumerate(order)}
    recode = np.array([*(position.get(label, -1) for label in labels), -1])
    return pd.Categorical.from_codes(recode[codes], categories=pd.Index(order, dtype=object))


def declared_order(series: pd.Series) -> tuple[str, ...]:
    """The labels of an ordered categorical column that has three or more; or none."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return ()
    labels = tuple(dict.fromkeys(_label(entry, ()) for entry in series.cat.categories))
    return labels if len(labels) > 2 else ()


def used_labels(labels: pd.Categorical) -> tuple[str, ...]:
    """Return the labels that some row has."""
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.categories))
    return tuple(labels.categories[counts > 0])


def match_labels(
    name: str, labels: pd.Categorical, known: Sequence[str], role: Role = "category"
) -> IntArray:
    """Code labels, none of them missing, by their position among the known categories.

    An unseen category is -1. Each new group has a negative code of its own.
    """
    exact = {spell(label): code for spell in (str.strip, str) for code, label in enumerate(known)}
    recode = np.array([exact.get(label, -1) for label in labels.categories], dtype=np.int64)
    if (unknown := recode < 0).any():
        recode[unknown] = _match_values(name, labels.categories[unknown], known)

    if role == "group":
        return np.where(recode < 0, -np.cumsum(recode < 0, dtype=np.int64), recode)[labels.codes]
    codes = recode[labels.codes]
    if (codes < 0).any():
        unseen = listed(used_labels(labels[codes < 0]), limit=5)
        if role == "area":
            raise DataError(
                f"The graph of {name!r} lacks these areas: {unseen}. Correct them, or add them to "
                "it. An island has an empty list of neighbours, or an edge to itself."
            )
        if role == "site":
            raise DataError(
                f"The kernel that reads {name!r} lacks these sites: {unseen}. Correct them, or fit "
                "again with a table of distances that has every site to be predicted."
            )
        found = f"{name!r} has categories unseen in the training data: {unseen}."
        if len(known) < MANY_CATEGORIES:
            raise DataError(f"{found} Use one of {listed(known)}, or fit again with such rows.")
        warn(f"{found} They are treated as new groups.", DataWarning, stacklevel=2)
    return codes


def _match_values(name: str, labels: Sequence[str], known: Sequence[str]) -> list[int]:
    """The categories that are the same numbers, unless only spelling tells some of them apart."""
    numbers = [(n, code) for code, label in enumerate(known) if (n := _number(label)) is not None]
    by_value = dict(numbers) if len(dict(numbers)) == len(numbers) else {}
    codes = [by_value.get(_number(label), -1) for label in labels]  # type: ignore[arg-type]
    for label, code in zip(labels, codes, strict=True):
        if code >= 0 and not (_WHOLE.fullmatch(label) and _WHOLE.fullmatch(known[code])):
            warn(
                f"{label!r} in {name!r} is taken as the category {known[code]!r}, which is the "
                "same number. If it is another category, give it a label that is no such number.",
                DataWarning,
                stacklevel=3,
            )
            break
    return codes


def _label(entry: Any, padded: Collection[str]) -> str:
    """Spell an entry, with the empty label for a missing one."""
    if isinstance(entry, float | np.floating):
        if not math.isfinite(entry):
            return ""
        # An integer column turns into floats as soon as one value is missing.
        return str(int(entry)) if entry == int(entry) and abs(int(entry)) < 1e16 else str(entry)
    label = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    return label if label in padded else label.strip()


def _number(label: str) -> decimal.Decimal | None:
    if label[:1].isalpha() and label not in ("True", "False"):
        return None
    # Decimals keep long identifiers apart, which floats would round together.
    try:
        number = decimal.Decimal({"True": "1", "False": "0"}.get(label, label))
    except decimal.InvalidOperation:
        return None
    return number if number.is_finite() and "_" not in label else None


def _sort_key(label: str) -> tuple[bool, decimal.Decimal, str]:
    number = _number(label)
    return number is None, number or decimal.Decimal(0), label

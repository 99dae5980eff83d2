"""Columns of text."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from dqp_framework._files.grid import Column
from dqp_framework._files.missing import missing_labels

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u00ad]")
_TRUTH = {"true": True, "false": False}
# A spelling this much rarer than its twin is a slip of the keyboard, not a category.
_SLIP_RATIO = 10


def tidy(text: str) -> str:
    """Remove the differences between texts that no reader can see."""
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ").strip()


def read_labels(column: Column) -> pd.Series:
    """Read a column as text, or as booleans if it holds only true and false."""
    codes, distinct = pd.factorize(column.cells)
    labels = [tidy(cell) for cell in distinct]
    missing = missing_labels(labels)
    present = [label for label in labels if label not in missing]
    if not present:
        return pd.Series(np.full(len(codes), np.nan))
    if all(label.casefold() in _TRUTH for label in present):
        truth = np.array([_TRUTH.get(label.casefold()) for label in labels])[codes]
        return pd.Series(truth, dtype=bool if len(present) == len(labels) else "boolean")
    if len(labels) <= len(codes) / 2:
        labels = _correct_slips(column, distinct, labels, np.bincount(codes))
    values = np.array([None if label in missing else label for label in labels], dtype=object)
    return pd.Series(values[codes])


def _correct_slips(
    column: Column, cells: np.ndarray, labels: list[str], counts: np.ndarray
) -> list[str]:
    """Read a rare "Female" or "female." as the column's usual "female"."""
    totals: Counter[str] = Counter()
    for label, count in zip(labels, counts, strict=True):
        totals[label] += count
    usual = {_fold(label): label for label, _ in reversed(totals.most_common())}
    corrected = []
    for cell, label in zip(cells, labels, strict=True):
        twin = usual[_fold(label)]
        # Case carries meaning in short codes, such as the genotypes AA, Aa and aa.
        if twin != label and len(twin) > 2:
            if totals[label] * _SLIP_RATIO <= totals[twin]:
                column.warn(cell, f"was read as {twin!r}, the column's usual spelling.")
                label = twin
            else:
                column.warn(cell, f"is kept apart from {twin!r}. Spell them alike if they are one.")
        corrected.append(label)
    return corrected


def _fold(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")

"""Columns of text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd

from dqp_framework._files.grid import Column
from dqp_framework._files.missing import missing_labels

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u00ad]")
_TRUTH = {"true": True, "false": False}
# A spelling this much rarer than its twin is a slip of the keyboard, not a category.
_SLIP_RATIO = 10


class Respelt(str):
    """A worksheet's number, spelt so that it can be read in only one way."""

    original: str


def as_typed_in(column: Column) -> Column:
    """The column without any such respelling, for use as labels."""
    if column.grid.delimiter is not None:
        return column
    cells = column.grid.cells.copy()
    cells[:, column.position] = [getattr(cell, "original", cell) for cell in column.cells]
    return attrs.evolve(column, grid=attrs.evolve(column.grid, cells=cells))


def tidy(text: str) -> str:
    """Remove the differences between texts that no reader can see."""
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ").strip()


def read_labels(column: Column, known: Collection[str] = ()) -> pd.Series:
    """Read a column as text, or as booleans if it holds only true and false.

    A label that is ``known`` is taken as it stands, whatever the other rows hold.
    """
    codes, distinct = pd.factorize(column.cells)
    labels = [tidy(cell) for cell in distinct]
    missing = missing_labels(labels).difference(known)
    present = [label for label in labels if label not in missing]
    if not present:
        return pd.Series(np.full(len(codes), np.nan))
    if all(label.casefold() in _TRUTH for label in present) and set(present).isdisjoint(known):
        truth = np.array([_TRUTH.get(label.casefold()) for label in labels])[codes]
        return pd.Series(truth, dtype=bool if len(present) == len(labels) else "boolean")
    if len(labels) <= len(codes) / 2 and not set(present).issubset(known):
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

"""CSV output that is safe to open in a spreadsheet."""

import re
from typing import TextIO

import pandas as pd

# A spreadsheet set to semicolons or tabs starts a new cell after one, even in the midst of a text.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@＝＋－＠])')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_csv(frame: pd.DataFrame, stream: TextIO) -> None:
    """Write ``frame`` with an apostrophe before any text that could start a formula.

    The index is written unless it is nameless and only counts the rows from zero.
    """
    counts = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_disarm))
    safe.index, safe.columns = _disarm_labels(frame.index), _disarm_labels(frame.columns)
    safe.to_csv(stream, index=not counts, lineterminator="\n")


def _disarm_labels(labels: pd.Index) -> pd.Index:
    names = [_disarm(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        parts = [_disarm_labels(labels.get_level_values(part)) for part in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(parts, names=names)
    if labels.dtype.kind not in "biufM":
        labels = labels.astype(object).map(_disarm)
    return labels.set_names(names)


def _disarm(value: object) -> object:
    if pd.api.types.is_number(value) or pd.isna(value) is True:
        return value
    # Some Python versions leave a carriage return unquoted, where it would begin a new row.
    text = re.sub("\r\n?", "\n", str(value))
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)

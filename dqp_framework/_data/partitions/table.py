"""A table in partitions, with its census and the samples that are drawn from it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.partitions.census import Census, Columns, Rows, as_keys
from dqp_framework._data.partitions.passes import Partitions
from dqp_framework._data.partitions.slices import Slices
from dqp_framework._errors import DataError

Chances = Callable[[Rows], FloatArray | float]
"""By row, that of being drawn."""
_Listing = Callable[[Rows], pd.DataFrame]

# A sample has about the second number of rows of each rare kind, unless there are so many kinds
# that they would outnumber the rest. It has the first in any case.
_ROWS_A_KIND = (6, 300)
# With more copies of a typical row than this, they are counted, so that a sample can take a few.
_FEW_COPIES = 1.5
_SHUFFLED_ROWS = 2_000_000
# No formula can read a column with such a name.
_HASH, _CHANCE, _FIRST, _COUNT = "`hash", "`chance", "`first", "`count"


@attrs.frozen(eq=False)
class Table:
    """The columns that a fit reads."""

    partitions: Partitions | Slices
    columns: Columns
    census: Census

    @classmethod
    def counted(cls, partitions: Partitions | Slices, columns: Columns) -> "Table":
        """After one pass."""
        count, merge = (functools.partial(task, columns) for task in (Census.of, Census.merged))
        census = partitions.reduce("census", count, merge)
        if not census.usable:
            cause = f"{census.rows:,} because of {describe_lacking(census)}"
            raise DataError(
                f"No rows are left of {cause}. Fill in those values, or take the columns out of "
                "the formula."
                if census.rows
                else "The data have no rows of positive weight. Check the files, or the filter."
            )
        return cls(partitions, columns, census)

    def sample(
        self, label: str, size: int, more: Chances | None = None
    ) -> tuple[pd.DataFrame, FloatArray]:
        """About so many rows at random, and the rare and far ones; and each one's chance.

        ``more`` raises some rows' chances. A row is drawn if its key is below its chance, and they
        come in the order of their keys, so neither order nor partitions play a part.
        """
        chances = functools.partial(_chances, self.columns, self.census, size, more)
        copies = None
        if self.census.copies > _FEW_COPIES and self.census.usable > size:
            count = functools.partial(_counted, chances, self.columns)
            parts = self.census.usable // _SHUFFLED_ROWS + 1
            together = self.partitions.shuffled(count, count(self.partitions.empty), parts)
            copies = together.reduce("copies", _copies_drawn, pd.concat)
        task = functools.partial(_drawn, chances, self.columns, copies)
        frame = self.partitions.reduce(label, task, functools.partial(_joined, copies is not None))
        frame = frame.iloc[np.repeat(np.arange(len(frame)), frame.pop(_COUNT))]
        frame = frame.iloc[np.argsort(frame[_HASH].to_numpy(), kind="stable")]
        for name, like in self.partitions.empty.dtypes.items():
            if isinstance(like, pd.CategoricalDtype) and frame[name].dtype != "category":
                frame = frame.astype({name: "category"})  # the partitions had their own categories
        return frame.drop(columns=[_HASH, _CHANCE]), frame[_CHANCE].to_numpy()


def describe_lacking(census: Census) -> str:
    """The columns that some rows lack, and how often."""
    found = (f"{name!r} ({count:,})" for name, count in census.lacking.items() if count)
    return f"missing or infinite values in {', '.join(found)}"


def _chances(
    columns: Columns, census: Census, size: int, more: Chances | None, rows: Rows
) -> pd.DataFrame:
    """By row: its hash, its chance, and whether it is first of its kind, and so always drawn."""
    out, first = np.full(rows.usable.size, size / census.usable), np.zeros(rows.usable.size, bool)
    if rows.usable.any():
        keys, out = rows.keys, np.maximum(out, more(rows) if more else 0.0)
        for stratum, kinds, own in zip(columns.strata, census.kinds, rows.kinds(), strict=True):
            wanted = np.clip(size / max(len(kinds), 1), *_ROWS_A_KIND) * (stratum.ends != 1)
            found = np.flatnonzero((place := kinds.index.get_indexer(own)) >= 0)
            out[found] = np.maximum(out[found], wanted / kinds["count"].to_numpy()[place[found]])
            first[found] |= keys[found] == kinds["least"].to_numpy()[place[found]]
    chances = np.minimum(out, 1.0) * rows.usable
    return pd.DataFrame({_HASH: rows.hashes, _CHANCE: chances, _FIRST: first & rows.usable})


def _rounded(rows: pd.DataFrame, counts: Any) -> pd.DataFrame:
    """Those that are drawn, each with its share of its copies, which its key rounds up or down."""
    copies = np.ceil(rows[_CHANCE] * counts - as_keys(rows[_HASH].to_numpy())).astype(int)
    drawn = rows.assign(**{_CHANCE: rows[_CHANCE].where(copies > 0, 1.0), _COUNT: copies.clip(1)})
    return drawn.loc[(copies > 0) | rows[_FIRST], [_HASH, _CHANCE, _COUNT]]


def _drawn(
    chances: _Listing, columns: Columns, copies: pd.DataFrame | None, frame: pd.DataFrame
) -> pd.DataFrame:
    rows = Rows(columns, frame)
    if copies is None:
        drawn = _rounded(chances(rows), 1)
    else:
        own = pd.DataFrame({_HASH: rows.hashes}).drop_duplicates()
        drawn = own.join(copies.set_index(_HASH), _HASH, "inner")
    return frame.iloc[drawn.index].assign(**{name: own.to_numpy() for name, own in drawn.items()})


def _joined(distinct: bool, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat([own for own in frames if len(own)] or frames[:1])
    return frame.drop_duplicates(_HASH) if distinct else frame


def _counted(chances: _Listing, columns: Columns, frame: pd.DataFrame) -> pd.DataFrame:
    return _merged(chances(Rows(columns, frame)).assign(**{_COUNT: 1}))


def _merged(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby(_HASH, as_index=False).agg({_CHANCE: "max", _FIRST: "max", _COUNT: "sum"})


def _copies_drawn(counted: pd.DataFrame) -> pd.DataFrame:
    rows = _merged(counted)
    return _rounded(rows, rows[_COUNT])

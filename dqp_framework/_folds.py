"""Which rows each fold of a cross-validation is fitted to, and which it holds out."""

import datetime
import numbers
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._counts import whole_number
from dqp_framework._data.tables.columns import first_entry, infer_kind, read_numbers
from dqp_framework._data.tables.frames import column, row_argument
from dqp_framework._data.terms.factors import Factor
from dqp_framework._errors import DataError, ModelError

_BLOCKS_A_FOLD = 4


@attrs.frozen(eq=False)
class Scheme:
    """The argument that decides the folds, with the columns that it names."""

    kind: str
    count: int
    columns: list[pd.Series]
    block_size: float | None

    @classmethod
    def read(
        cls, frame: pd.DataFrame, folds: Any, groups: Any, blocks: Any, block_size: Any, time: Any
    ) -> "Scheme":
        """From the arguments of :func:`cross_validate`."""
        counted = isinstance(folds, numbers.Number) or folds is None
        given = {
            "folds": None if counted else folds,
            "groups": groups,
            "blocks": blocks,
            "time": time,
        }
        named = [name for name, value in given.items() if value is not None]
        if len(named) > 1:
            raise ModelError(f"{named[0]}= and {named[1]}= each decide the folds. Give only one.")
        if block_size is not None and blocks is None:
            raise ModelError("block_size is the side of a block. Name its columns with blocks=.")
        kind = named[0] if named else "rows"
        named = [] if blocks is None else _names(blocks)
        columns = [own for name in named for own in _axes(frame, name)]
        if kind in ("folds", "groups", "time"):
            columns = [row_argument(frame, given[kind], kind)]
        count = whole_number("folds", folds, 2) if counted else 0
        return cls(kind, count, columns, None if block_size is None else _side(block_size))

    def splits(
        self, rows: IntArray, rng: np.random.Generator
    ) -> dict[Any, tuple[BoolArray, BoolArray]]:
        """By fold: which of the table's usable ``rows`` are fitted, and which are held out."""
        columns = [series.iloc[rows] for series in self.columns]
        for series in columns:
            if (missing := series.isna().to_numpy()).any():
                found = first_entry(series, missing)
                raise DataError(f"{series.name!r} has {found}. Give every row a fold.")
        if self.kind == "time":
            period = self._periods(_numbers(columns[0]), str(columns[0].name))
            return {k: (period <= k, period == k + 1) for k in range(self.count)}
        if self.kind == "folds":
            fold, labels = pd.factorize(columns[0], sort=True)
            if len(labels) < 2:
                name = columns[0].name
                raise DataError(
                    f"{name!r} puts every row in the same fold. Give two folds or more."
                )
            return {label: (fold != k, fold == k) for k, label in enumerate(labels.tolist())}
        unit = self._units(columns, rows.size)
        if self.count > (units := int(unit.max()) + 1):
            what = "usable rows" if self.kind == "rows" else self.kind
            smaller = ", or for a smaller block_size" * (self.block_size is not None)
            raise ModelError(
                f"folds is {self.count}, but there are only {units} {what}. Ask for fewer{smaller}."
            )
        fold = (rng.permutation(units) % self.count)[unit]
        return {k: (fold != k, fold == k) for k in range(self.count)}

    def _units(self, columns: list[pd.Series], size: int) -> IntArray:
        """Numbers from 0 for the rows, the groups or the blocks, which are held out whole."""
        if self.kind != "blocks":
            return pd.factorize(columns[0], sort=True)[0] if columns else np.arange(size)
        points = np.column_stack([_numbers(series) for series in columns])
        if self.block_size is not None:
            cells = (points - points.min(axis=0)) // self.block_size
        else:
            cuts = int(np.ceil((_BLOCKS_A_FOLD * self.count) ** (1 / len(columns))))
            cells = np.column_stack([_equal_parts(values, cuts) for values in points.T])
        return np.unique(cells, axis=0, return_inverse=True)[1].ravel()

    def _periods(self, times: FloatArray, name: str) -> IntArray:
        period = _equal_parts(times, self.count + 1)
        if np.unique(period).size <= self.count:
            raise ModelError(
                f"{self.count} folds need {self.count + 1} periods with like numbers of rows, and "
                f"{name!r} has too few distinct values for that. Ask for fewer folds."
            )
        return period


def _names(blocks: Any) -> list[str]:
    names = [blocks] if isinstance(blocks, str) or not np.iterable(blocks) else list(blocks)
    if not (names and all(isinstance(name, str) for name in names)):
        raise ModelError('blocks must name one or more columns, as in blocks=["east", "north"].')
    return names


def _axes(frame: pd.DataFrame, name: str) -> list[pd.Series]:
    """A column, or the two coordinates of a place."""
    if (place := Factor.named(name, frame).place) is None:
        return [column(frame, name)]
    located = place.settled(frame)[1]
    return [located[own] for own in place.columns]


def _side(block_size: Any) -> float:
    """Dates are read in days, and so is a span of time."""
    spans = isinstance(block_size, datetime.timedelta | np.timedelta64)
    side = pd.Timedelta(block_size) / pd.Timedelta(days=1) if spans else block_size
    if not (isinstance(side, numbers.Real) and 0 < float(side) < np.inf):
        raise ModelError(f"block_size must be a positive number or timedelta, got {block_size!r}.")
    return float(side)


def _numbers(series: pd.Series) -> FloatArray:
    if (kind := infer_kind(series)) == "category":
        raise DataError(f"{series.name!r} must hold numbers or dates. For labels, use groups=.")
    values = read_numbers(series, kind)
    if (lost := ~np.isfinite(values)).any():
        raise DataError(f"{series.name!r} has {first_entry(series, lost)}. Give every row a fold.")
    return values


def _equal_parts(values: FloatArray, count: int) -> IntArray:
    """Each value's part, of so many with like numbers of rows. Equal values stay together."""
    ordered = np.sort(values)
    middles = sum(np.searchsorted(ordered, values, side) for side in ("left", "right")) / 2
    return (middles * count // values.size).astype(np.int64)  # type: ignore[union-attr]

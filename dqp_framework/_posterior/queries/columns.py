"""A predictor's raw column, as something to move along."""

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data import Schema
from dqp_framework._data.tables.categories import read_labels
from dqp_framework._data.tables.columns import Kind, read_numbers
from dqp_framework._data.tables.conventions import real_dates
from dqp_framework._data.tables.frames import listed
from dqp_framework._errors import ModelError

_GRID = 25


def column_named(schema: Schema, name: str) -> str:
    """A column, by its name or by that of a term which reads only it, such as ``log(x)``."""
    known = {f.label: next(iter(f.kinds)) for f in schema.factors if len(f.kinds) == 1}
    known |= {column: column for column in schema.columns}
    if not isinstance(name, str) or name not in known:
        raise ModelError(f"{name!r} is not a predictor. Name one of: {listed(schema.columns)}.")
    return known[name]


@attrs.frozen(eq=False)
class Column:
    """A data column as positions on an axis: numbers, days, or the ranks of its categories."""

    name: str
    kind: Kind
    positions: FloatArray
    labels: tuple[str, ...] = ()
    discrete: bool = False
    """Whether values between those seen make no sense."""
    gaps: BoolArray | None = None
    """The rows that have no value, and are given a typical position."""

    @classmethod
    def read(cls, schema: Schema, series: pd.Series) -> "Column":
        """Read a column as the formula does."""
        name, series = str(series.name), real_dates(series)
        readers = [factor for factor in schema.factors if name in factor.kinds]
        if any(factor.kinds[name] == "category" for factor in readers):
            labels = read_labels(series)
            positions = np.where(labels.codes < 0, np.nan, labels.codes)
            return cls(name, "category", positions, tuple(labels.categories), True)._filled()
        kind = readers[0].kinds[name]
        found = cls(name, kind, read_numbers(series, kind))._filled()
        flag = kind == "number" and set(np.unique(found.positions)[:3]) == {0, 1}
        return attrs.evolve(found, discrete=flag or any(f.categories for f in readers))

    def _filled(self) -> "Column":
        if not (gaps := ~np.isfinite(self.positions)).any() or gaps.all():
            return self
        typical = attrs.evolve(self, positions=self.positions[~gaps]).typical
        return attrs.evolve(self, positions=np.where(gaps, typical, self.positions), gaps=gaps)

    def given(self, rows: IntArray) -> IntArray:
        """Those of some rows that have a value."""
        return rows if self.gaps is None else rows[~self.gaps[rows]]

    def sweep(self, count: int) -> FloatArray:
        """Positions from one end of the column to the other."""
        if self.discrete:
            return np.unique(self.positions)
        return np.unique(np.linspace(self.positions.min(), self.positions.max(), count))

    def grid(self) -> FloatArray:
        """A few positions that span the column, and lie closer together where its rows do."""
        distinct = np.unique(self.positions)
        if self.discrete or distinct.size <= _GRID:
            return distinct
        return (
            np.linspace(distinct[0], distinct[-1], _GRID)
            + np.quantile(distinct, np.linspace(0, 1, _GRID))
        ) / 2

    @property
    def typical(self) -> float:
        """The median, or the commonest category."""
        if self.kind == "category":
            return float(np.bincount(self.positions.astype(int)).argmax())
        return float(np.quantile(self.positions, 0.5, method="lower"))

    def values(self, positions: FloatArray) -> np.ndarray:
        """Positions as entries of a table."""
        if self.kind == "category":
            return np.array(self.labels, dtype=object)[positions.astype(int)]
        if self.kind == "number":
            return positions
        elapsed = np.round(positions * 86_400e6).astype("timedelta64[us]")
        return elapsed + np.datetime64(0, "us") if self.kind == "date" else elapsed

    def describe(self, position: float) -> str:
        """Such as ``income = 884``."""
        value = self.values(np.array([position]))[0]
        if self.kind == "date":
            value = str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
        elif self.kind != "category":
            value = f"{position:.0f}" if 1e3 <= abs(position) < 1e9 else f"{position:.4g}"
        return f"{self.name} = {value}" + " days" * (self.kind == "duration")

"""The rows behind a figure: the range of each column, and its typical value."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Schema, as_frame
from dqp_framework._data.categories import read_labels
from dqp_framework._data.columns import Kind, read_numbers
from dqp_framework._data.tables import column, listed
from dqp_framework._errors import DataError, ModelError
from dqp_framework._plots.canvas import plain
from dqp_framework._posterior.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 40


@attrs.frozen(eq=False)
class Column:
    """A data column as positions on an axis: numbers, days, or the ranks of its categories."""

    name: str
    kind: Kind
    positions: FloatArray
    labels: tuple[str, ...] = ()
    discrete: bool = False
    """Whether values between those seen make no sense."""

    @classmethod
    def read(cls, schema: Schema, series: pd.Series) -> "Column":
        """Read a column as the formula does."""
        name = str(series.name)
        readers = [factor for factor in schema.factors if name in factor.kinds]
        if any(factor.kinds[name] == "category" for factor in readers):
            labels = read_labels(series)
            return cls(name, "category", labels.codes.astype(float), tuple(labels.categories), True)
        kind = readers[0].kinds[name]
        positions = read_numbers(series, kind)
        flag = kind == "number" and set(np.unique(positions)[:3]) == {0, 1}
        return cls(name, kind, positions, (), flag or any(f.categories for f in readers))

    def sweep(self, count: int) -> FloatArray:
        """Positions from one end of the column to the other."""
        if self.discrete:
            return np.unique(self.positions)
        return np.unique(np.linspace(self.positions.min(), self.positions.max(), count))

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

    def label_axis(self, ax: "Axes", which: str = "x") -> None:
        """Name an axis, and mark it in the column's own terms."""
        from matplotlib import dates

        axis = ax.xaxis if which == "x" else ax.yaxis
        axis.set_label_text(plain(self.name) + " (days)" * (self.kind == "duration"))
        if self.kind == "date":
            axis.set_major_locator(locator := dates.AutoDateLocator())
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self.discrete:
            ticks = self.sweep(0)
            ticks = ticks[:: -(-ticks.size // _MOST_TICKS)]
            texts = [plain(v) if isinstance(v, str) else f"{v:g}" for v in self.values(ticks)]
            crowded = which == "x" and len(texts) * (max(map(len, texts)) + 1) > 60
            axis.set_ticks(ticks, texts, rotation=90 * crowded)

    def drawn(self, positions: FloatArray) -> np.ndarray:
        """Positions as matplotlib takes them."""
        return self.values(positions) if self.kind == "date" else positions


@attrs.frozen(eq=False)
class Scene:
    """The complete rows of a table, by predictor column, and their responses if it has them."""

    schema: Schema
    columns: dict[str, Column]
    response: FloatArray | None

    @classmethod
    def of(cls, record: Record, data: Any) -> "Scene":
        """From the given rows, or else from the training rows."""
        if data is not None:
            return cls.read(record.schema, as_frame(data))
        if record.training is None:
            raise DataError(
                "This fit was saved without its data, which this figure needs. Give it rows with "
                "data=, or load a fit that was saved with its data."
            )
        scene = cls.read(record.schema, record.training.frame)
        return attrs.evolve(scene, response=record.training.response.values)

    @classmethod
    def read(cls, schema: Schema, frame: pd.DataFrame) -> "Scene":
        """From a table."""
        frame = frame.loc[schema.encode(frame).usable]
        if len(frame) == 0:
            raise DataError("data has no complete rows to draw. Give some, or leave it out.")
        columns = {name: Column.read(schema, column(frame, name)) for name in schema.columns}
        observed = set(schema.response_columns) <= set(frame.columns)
        return cls(schema, columns, schema.observed(frame) if observed else None)

    def find(self, name: str) -> Column:
        """A column, by its name or by that of a term which reads only it, such as ``log(x)``."""
        terms = {f.label: next(iter(f.kinds)) for f in self.schema.factors if len(f.kinds) == 1}
        if not isinstance(name, str) or (name not in self.columns and name not in terms):
            raise ModelError(f"{name!r} is not a predictor. Name one of: {listed(self.columns)}.")
        return self.columns[name if name in self.columns else terms[name]]

    def choose(self, name: str | None, at: Mapping[str, Any] | None = None) -> Column | None:
        """The named column; or else the first that is not held, a continuous one if possible."""
        if name is not None:
            return self.find(name)
        return next(iter(self.free(at)), None)

    def free(self, at: Mapping[str, Any] | None) -> list[Column]:
        """The columns that vary and that ``at`` does not hold, the continuous ones first."""
        held = self._given(at)
        varying = (c for c in self.columns.values() if c.name not in held and np.ptp(c.positions))
        return sorted(varying, key=lambda column: column.discrete)

    def rows(
        self, moving: Mapping[str, FloatArray], at: Mapping[str, Any] | None
    ) -> tuple[pd.DataFrame, str]:
        """Rows at the positions ``moving`` with the other columns held, and a caption for those."""
        size, given = max(map(len, moving.values()), default=1), self._given(at)
        table, held = {}, []
        for name, own in self.columns.items():
            if name in moving and name in given:
                raise ModelError(f"{name!r} is on an axis, so at= cannot hold it. Take it out.")
            if name in moving:
                table[name] = own.values(moving[name])
            else:
                source = given.get(name, own)
                table[name] = source.values(np.full(size, source.typical))
                held.append(source.describe(source.typical))
        return pd.DataFrame(table, pd.RangeIndex(size)), "At " * bool(held) + ", ".join(held)

    def _given(self, at: Mapping[str, Any] | None) -> dict[str, Column]:
        if at is None:
            return {}
        if not isinstance(at, Mapping) or any(np.ndim(v) or pd.isna(v) for v in at.values()):
            raise ModelError(f"at must give one value a column, as in {{'x': 3}}; got {at!r}.")
        if unknown := [name for name in at if name not in self.columns]:
            raise ModelError(
                f"at= names {unknown[0]!r}, which is not among the predictors' columns: "
                f"{listed(self.columns)}."
            )
        return {k: Column.read(self.schema, pd.Series([v], name=k)) for k, v in at.items()}

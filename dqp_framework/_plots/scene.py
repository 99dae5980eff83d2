"""The rows behind a figure: the range of each column, and its typical value."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Schema
from dqp_framework._data.tables.frames import column, listed
from dqp_framework._errors import DataError, ModelError
from dqp_framework._plots.canvas import plain
from dqp_framework._posterior.queries.columns import Column, column_named
from dqp_framework._posterior.records.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 40
# The earliest date that matplotlib can show, in days since 1970.
_FIRST_DAY = -719_162


def label_axis(column: Column, ax: "Axes", which: str = "x") -> None:
    """Name an axis, and mark it in the column's own terms."""
    from matplotlib import dates

    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(plain(column.name) + " (days)" * (column.kind == "duration"))
    if column.kind == "date":
        low, high = axis.get_view_interval()
        if low < _FIRST_DAY:  # a model's run may start in year 1, and a margin then precedes it
            ax.set(**{f"{which}lim": (_FIRST_DAY, high)})
        axis.set_major_locator(locator := dates.AutoDateLocator())
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif column.discrete:
        ticks = column.sweep(0)
        ticks = ticks[:: -(-ticks.size // _MOST_TICKS)]
        texts = [plain(v) if isinstance(v, str) else f"{v:g}" for v in column.values(ticks)]
        crowded = which == "x" and len(texts) * (max(map(len, texts)) + 1) > 60
        axis.set_ticks(ticks, texts, rotation=90 * crowded)


def drawn(column: Column, positions: FloatArray) -> np.ndarray:
    """Positions as matplotlib takes them."""
    return column.values(positions) if column.kind == "date" else positions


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
            return cls.read(record.schema, data)
        if record.training is None:
            raise DataError(
                "This fit was saved without its data, which this figure needs. Give it rows with "
                "data=, or load a fit that was saved with its data."
            )
        scene = cls.read(record.schema, record.training.frame)
        return attrs.evolve(scene, response=record.training.response.values)

    @classmethod
    def read(cls, schema: Schema, data: Any) -> "Scene":
        """From a table."""
        encoded = schema.encode(data)
        frame = encoded.table.loc[encoded.usable]
        if len(frame) == 0:
            raise DataError("data has no complete rows to draw. Give some, or leave it out.")
        columns = {name: Column.read(schema, column(frame, name)) for name in schema.columns}
        observed = set(schema.response_columns) <= set(frame.columns)
        return cls(schema, columns, schema.observed(frame) if observed else None)

    def find(self, name: str) -> Column:
        """A column, by its name or by that of a term which reads only it, such as ``log(x)``."""
        return self.columns[column_named(self.schema, name)]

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

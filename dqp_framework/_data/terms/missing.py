"""Keeping count of the rows that cannot be used, and of why."""

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray
from dqp_framework._data.terms.factors import Factor, Inputs, defined

HINT = ' A fit with missing="impute" keeps rows that lack only predictors.'


@attrs.define
class MissingRows:
    """The rows found missing or infinite so far, by column."""

    size: int
    hint: str = ""
    """What would keep some of them."""
    _by_column: dict[str, BoolArray] = attrs.field(factory=dict, init=False)
    _geometries: set[str] = attrs.field(factory=set, init=False)

    @property
    def usable(self) -> BoolArray:
        """The rows with nothing missing."""
        usable = np.ones(self.size, dtype=bool)
        for rows in self._by_column.values():
            usable &= ~rows
        return usable

    def add(self, name: str, rows: BoolArray) -> None:
        """Record that the marked rows are missing in a column."""
        if rows.any():
            self._by_column[name] = rows | self._by_column.get(name, False)

    def add_inputs(self, factor: Factor, inputs: Inputs) -> None:
        """Record the gaps in the columns that a factor reads."""
        geometry = factor.place and factor.place.geometry
        self._geometries.update([geometry] if geometry else [])
        for name, values in inputs.items():
            self.add(geometry or name, ~defined(values))

    def add_result(self, label: str, values: object, filled: Inputs | None = None) -> None:
        """Record the rows that an expression makes undefined, as ``log(x)`` does at zero.

        Those with a gap in the inputs that are to be ``filled`` do not count.
        """
        given = np.logical_and.reduce([self.usable, *map(defined, (filled or {}).values())])
        self.add(label, ~defined(values) & given)

    def describe(self) -> str:
        """Say which columns are to blame, and how often."""
        causes: dict[str, list[str]] = {}
        for name, rows in self._by_column.items():
            shapes = name in self._geometries
            cause = "empty or missing geometries" if shapes else "missing or infinite values"
            causes.setdefault(cause, []).append(f"{name!r} ({rows.sum()})")
        return " and ".join(f"{cause} in {', '.join(names)}" for cause, names in causes.items())

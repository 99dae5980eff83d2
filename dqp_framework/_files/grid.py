"""A file's cells as text, each with the place where the user will find it."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from dqp_framework._arrays import IntArray
from dqp_framework._errors import DataError, DataWarning

TextArray = NDArray[np.object_]


@attrs.frozen(eq=False)
class Grid:
    """Rows of trimmed text, padded with empty cells to one width."""

    source: str
    cells: TextArray
    lines: IntArray
    widths: IntArray
    """How many fields each row had before it was padded."""
    delimiter: str | None = None
    """``None`` for a worksheet, whose cells cannot slip into the wrong column."""

    @classmethod
    def from_fields(
        cls,
        source: str,
        fields: Sequence[str],
        widths: Sequence[int],
        lines: Sequence[int],
        delimiter: str | None = None,
    ) -> "Grid":
        """Fold one flat list of fields into rows; a list per row would triple the reading time."""
        counts = np.array(widths, dtype=np.int64)
        cells = np.full((len(counts), counts.max(initial=1)), "", dtype=object)
        cells[np.arange(cells.shape[1]) < counts[:, None]] = np.array(fields, dtype=object)
        return cls(source, cells, np.array(lines, dtype=np.int64), counts, delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | NDArray) -> "Grid":
        return attrs.evolve(
            self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows]
        )

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def show(self, row: int) -> str:
        text = " | ".join(self.cells[row, : self.widths[row]]).rstrip("| ")
        return text if len(text) <= 160 else text[:157] + "..."

    def error(self, row: int, message: str) -> DataError:
        return DataError(f"{self.place(row)}: {message} The row reads: {self.show(row)}")

    def warn(self, row: int, message: str) -> None:
        warnings.warn(f"{self.place(row)}: {message}", DataWarning, stacklevel=2)


@attrs.frozen(eq=False)
class Column:
    """One named column of a grid of data rows."""

    grid: Grid
    position: int
    name: str
    used: bool = True

    @property
    def cells(self) -> TextArray:
        return self.grid.cells[:, self.position]

    def error(self, value: str, complaint: str) -> DataError:
        """An error at the first row that holds ``value``."""
        return self.grid.error(self._row(value), self._describe(value, complaint))

    def warn(self, value: str, complaint: str) -> None:
        if self.used:
            self.grid.warn(self._row(value), self._describe(value, complaint))

    def _row(self, value: str) -> int:
        return int(np.argmax(self.cells == value))

    def _describe(self, value: str, complaint: str) -> str:
        return f"{value[:80]!r} in column {self.name!r} {complaint}"

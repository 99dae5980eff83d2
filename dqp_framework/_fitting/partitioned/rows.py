"""All the rows of a table in partitions, as the likelihood and a dependence see them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._data import Predictors, Response
from dqp_framework._data.partitions.passes import added
from dqp_framework._data.partitions.reading import Reader
from dqp_framework._data.partitions.table import Table
from dqp_framework._fitting import policy
from dqp_framework.engine import Target

# A worker takes a partition in pieces whose bases and arrays need about this much memory.
_PIECE_BYTES, _BYTES_A_ROW = 150e6, 600

Task = Callable[[Predictors, Response], Any]


def rows_at_once(target: Target) -> int:
    """For a model like this target's. A basis on a grid or on few sites takes little by row."""
    many = policy.FEW_NODES * target.predictors.size
    width = sum(d.values.shape[1] for d in target.additive.designs if len(d.values) >= many)
    return int(_PIECE_BYTES / (_BYTES_A_ROW + 24 * width))


@attrs.frozen(eq=False)
class Pieces:
    """Reads a partition, so many rows at a time."""

    reader: Reader
    size: int

    def __call__(self, frame: pd.DataFrame) -> Iterator[tuple[Predictors, Response, np.ndarray]]:
        """The usable rows, with their positions in the partition."""
        size = -(-len(frame) // (len(frame) // self.size + 1)) or 1
        for start in range(0, len(frame), size):
            predictors, response, kept = self.reader.read(frame.iloc[start : start + size])
            if predictors.size:
                yield predictors, response, start + np.flatnonzero(kept)


@attrs.define
class AllRows:
    """Makes passes that sum over the usable rows."""

    table: Table
    pieces: Pieces
    used: int = 0
    """How many the last pass found."""

    def total(self, label: str, task: Task) -> Any:
        """The sum of a task's results. It may give ``None`` for rows that it has no use for."""
        of_partition = functools.partial(_summed, self.pieces, task)
        self.used, total = self.table.partitions.reduce(label, of_partition, _merged)
        return total


def _summed(pieces: Pieces, task: Task, frame: pd.DataFrame) -> tuple[int, Any]:
    return _merged([(rows.size, task(rows, response)) for rows, response, _ in pieces(frame)])


def _merged(parts: Sequence[tuple[int, Any]]) -> tuple[int, Any]:
    results = [result for _, result in parts if result is not None]
    return sum(count for count, _ in parts), added(results) if results else None

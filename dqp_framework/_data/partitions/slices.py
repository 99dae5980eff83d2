"""A table in memory, which takes the same passes as one in partitions, on threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import attrs
import pandas as pd

from dqp_framework._errors import data_warnings_withheld
from dqp_framework._threads import at_most, in_threads

T = TypeVar("T")

_ROWS = 250_000


@attrs.frozen(eq=False)
class Slices:
    """It has the methods of :class:`Partitions`, and needs no Dask."""

    frame: pd.DataFrame
    size: int = _ROWS

    @property
    def empty(self) -> pd.DataFrame:
        return self.frame.iloc[:0]

    def reduce(
        self, _label: str, task: Callable[[pd.DataFrame], T], merge: Callable[[Sequence[T]], T]
    ) -> T:
        def of_slice(start: int) -> T:
            with at_most(1), data_warnings_withheld():
                return task(self.frame.iloc[start : start + self.size])

        return merge(list(in_threads(of_slice, range(0, len(self.frame), self.size))))

    def shuffled(
        self, task: Callable[[pd.DataFrame], pd.DataFrame], _empty: pd.DataFrame, _count: int
    ) -> "Slices":
        return Slices(together := self.reduce("", task, pd.concat), len(together))

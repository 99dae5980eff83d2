"""Which levels a pyramid has, and under which parents."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component

MAX_LEVELS = 4095


@attrs.frozen
class Split(Component):
    """The division of the interval between two levels at the ``levels`` inside it.

    The split of (0, 1) has depth 1.
    """

    kind: ClassVar[str] = "node"

    depth: int
    left: float
    levels: tuple[float, ...]
    right: float

    @property
    def edges(self) -> tuple[float, ...]:
        """The levels, with both ends."""
        return (self.left, *self.levels, self.right)


class PyramidLayout(Component):
    """A tree of splits."""

    __slots__ = ()
    kind: ClassVar[str] = "layout"

    @abstractmethod
    def splits(self) -> Sequence[Split]:
        """Every split, each after the one that made its interval."""

    def all_levels(self) -> FloatArray:
        """The levels of all splits, in increasing order."""
        return np.sort([level for split in self.splits() for level in split.levels])

    def reported_levels(self) -> FloatArray:
        """What a fit reports by default: all levels, or the top 63 of a very deep pyramid."""
        return np.sort([level for split in self.splits() for level in split.levels][:63])


def checked_splits(layout: PyramidLayout) -> tuple[Split, ...]:
    """A layout's splits, once they are known to form a tree."""
    splits, name = tuple(layout.splits()), type(layout).__name__
    count = sum(len(split.levels) for split in splits)
    if not 0 < count <= MAX_LEVELS:
        raise ModelError(
            f"{name} has {count} levels; a pyramid takes 1 to {MAX_LEVELS}. "
            "A fit predicts any level, so a pyramid of 7 to 31 levels is enough."
        )
    depths = {(0.0, 1.0): 1}
    for split in splits:
        if depths.pop((split.left, split.right), None) != split.depth:
            raise ModelError(f"{name}: {split} does not divide an open interval of that depth.")
        if not split.levels or not np.all(np.diff(split.edges) > 0):
            raise ModelError(
                f"{name}: levels {split.levels} must increase strictly "
                f"between {split.left} and {split.right}."
            )
        depths.update(
            dict.fromkeys(zip(split.edges, split.edges[1:], strict=False), split.depth + 1)
        )
    return splits

"""Which levels a pyramid has, and under which parents."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework import FloatArray, ModelError, PyramidLayout, Split
from dqp_framework.arguments import as_tuple, check_levels

_MAX_DEPTH = 12

Divide = Callable[[Any], tuple[Sequence[float], Sequence[Any]]]


def _top_down(root: Any, divide: Divide) -> list[Split]:
    """Splits in order of depth. ``divide`` gives a node's levels and a child for each interval."""
    splits, waiting = [], deque([(root, 1, 0.0, 1.0)])
    while waiting:
        node, depth, left, right = waiting.popleft()
        levels, children = divide(node)
        splits.append(split := Split(depth, left, tuple(levels), right))
        for child, ends in zip(children, itertools.pairwise(split.edges), strict=True):
            if len(child):
                waiting.append((child, depth + 1, *ends))
    return splits


def _at_lower_middle(levels: Sequence[float]) -> tuple[Sequence[float], Sequence[Any]]:
    middle = (len(levels) - 1) // 2
    return [levels[middle]], [levels[:middle], levels[middle + 1 :]]


def _sorted_levels(levels: Any) -> tuple[float, ...]:
    return tuple(np.sort(check_levels(levels)).tolist())


@attrs.frozen
class Dyadic(PyramidLayout):
    """Every interval is halved, down to ``depth``: ``2**depth - 1`` evenly spaced levels."""

    depth: int = attrs.field(default=3)

    @depth.validator
    def _within_limit(self, _field: Any, depth: Any) -> None:
        if not (isinstance(depth, int | np.integer) and depth >= 1):
            raise ModelError(f"Dyadic: depth must be a positive integer, got {depth!r}.")
        if depth > _MAX_DEPTH:
            raise ModelError(
                f"Dyadic: depth {depth} has 2^{depth} - 1 levels, and their tables alone would "
                f"need 2^{depth + 12} bytes; the limit is depth {_MAX_DEPTH}. A fit predicts any "
                "level, so depth 3 to 5 is enough."
            )

    def splits(self) -> Sequence[Split]:
        return _top_down([k / 2**self.depth for k in range(1, 2**self.depth)], _at_lower_middle)


@attrs.frozen
class Oblique(PyramidLayout):
    """Any levels, split in two at the middle one; of two middle ones, the lower goes first."""

    levels: tuple[float, ...] = attrs.field(
        default=(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95), converter=_sorted_levels
    )

    def splits(self) -> Sequence[Split]:
        return _top_down(self.levels, _at_lower_middle)


@attrs.frozen
class AutoLayout(Dyadic):
    """The default model's pyramid: the eighths. Its fits report the usual seven levels.

    Narrower bins in the tails would hold too few rows to mix well; the response map learns those.
    """

    registered_name: ClassVar[str] = "auto"
    automatic: ClassVar[bool] = True

    def reported_levels(self) -> FloatArray:
        return Oblique().all_levels()


@attrs.frozen
class General(PyramidLayout):
    """Any tree, as a nested list.

    The numbers in a list are one split's levels. A list among them divides the interval in which
    it stands.

    Example:
        The median, then one level below it and two above:

        >>> [split.levels for split in General([[0.25], 0.5, [0.7, 0.9]]).splits()]
        [(0.5,), (0.25,), (0.7, 0.9)]
    """

    tree: tuple[Any, ...] = attrs.field(converter=as_tuple)

    def __attrs_post_init__(self) -> None:
        self.splits()

    def splits(self) -> Sequence[Split]:
        return _top_down(self.tree, self._divide)

    @staticmethod
    def _divide(node: Any) -> tuple[Sequence[float], Sequence[Any]]:
        if not isinstance(node, tuple):
            raise ModelError(f"General takes a nested list such as [[0.25], 0.5], got {node!r}.")
        levels: list[float] = []
        children: list[Any] = [()]
        for item in node:
            if not isinstance(item, tuple):
                levels.append(float(check_levels(item)[0]))
                children.append(())
            elif children[-1]:
                raise ModelError(f"General: in {node}, two lists have no level between them.")
            else:
                children[-1] = item
        if not levels:
            raise ModelError(f"General: every list needs a level of its own, and {node} has none.")
        return levels, children

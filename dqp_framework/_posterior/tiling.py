"""Cutting space into tiles that hold about as many rows each, with margins."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import Component

# However much the rows are thinned, a margin is wide enough for a cube of about so many of them.
_MARGIN_ROWS = 400


def coordinates(rows: Predictors, units: Mapping[str, float]) -> FloatArray:
    """Row by variable, each over its unit."""
    return np.column_stack([rows.numeric[name] / unit for name, unit in units.items()])


@attrs.frozen(eq=False)
class Tiling(Component):
    """A k-d tree whose leaves are the tiles. Node i has the children 2i + 1 and 2i + 2."""

    kind: ClassVar[str] = "model"

    units: Mapping[str, float]
    axes: IntArray
    cuts: FloatArray
    """By node: the rows below this along its axis go to its first child."""
    sides: FloatArray
    """By tile and axis: the extent of its rows, over the side of a cube that holds a margin's."""
    gaps: FloatArray
    """By tile, lower or upper end, and axis: the distance from its rows to the next tile."""
    token: str
    """Tells its tiles' files from those of any other fit."""

    @classmethod
    def of(
        cls, sample: Predictors, units: Mapping[str, float], depth: int, rows: int, token: str
    ) -> "Tiling":
        """From a sample of so many rows. Each node is halved along its longest side."""
        points, count = coordinates(sample, units), 2**depth
        axes, cuts = np.zeros(count - 1, dtype=np.int64), np.full(count - 1, np.inf)
        members, cells = [points], [np.outer([-np.inf, np.inf], np.ones(len(units)))]
        for node in range(count - 1):
            own, (first, second) = members[node], (cells[node].copy(), cells[node].copy())
            if len(own) and (spans := np.ptp(own, axis=0)).any():
                axis = axes[node] = spans.argmax()
                values, counts = np.unique(own[:, axis], return_counts=True)
                last = np.abs(np.cumsum(counts)[:-1] - len(own) / 2).argmin()
                cuts[node] = first[1, axis] = second[0, axis] = values[last : last + 2].mean()
            below = own[:, axes[node]] < cuts[node]
            members, cells = [*members, own[below], own[~below]], [*cells, first, second]
        sides, gaps = np.zeros((count, len(units))), np.zeros((count, 2, len(units)))
        for tile, (own, cell) in enumerate(zip(members[-count:], cells[-count:], strict=True)):
            if len(own):
                share = _MARGIN_ROWS * len(points) / (rows * len(own))
                sides[tile] = np.ptp(own, axis=0) * share ** (1 / len(units))
                gaps[tile] = np.nan_to_num(abs(cell - [own.min(axis=0), own.max(axis=0)]), posinf=0)
        return cls(dict(units), axes, cuts, sides, gaps, token)

    @property
    def count(self) -> int:
        """The number of tiles."""
        return self.cuts.size + 1

    def tiles_of(self, rows: Predictors) -> IntArray:
        """By row. The tiles at the edge reach to infinity."""
        points, node = coordinates(rows, self.units), np.zeros(rows.size, dtype=np.int64)
        for _ in range(self.cuts.size.bit_length()):
            node = 2 * node + 1 + (points[np.arange(rows.size), self.axes[node]] >= self.cuts[node])
        return node - self.cuts.size

    def order(self, rows: Predictors) -> IntArray:
        """Tile after tile."""
        return np.argsort(self.tiles_of(rows), kind="stable")

    def with_margins(self, rows: Predictors, keys: FloatArray) -> tuple[IntArray, IntArray]:
        """Each pair of a row and a tile that needs it.

        The rows whose keys are below ``k`` are a copy of the table that is ``1 / k`` times sparser.
        So the smaller a row's key is, the further it reaches.
        """
        points, own = coordinates(rows, self.units), self.tiles_of(rows)
        reach = self.sides[own] / 2 * np.maximum(keys, 1e-12)[:, None] ** (-1 / len(self.units))
        low, high = points - reach - self.gaps[own, 0], points + reach + self.gaps[own, 1]
        row, node = np.arange(rows.size), np.zeros(rows.size, dtype=np.int64)
        for _ in range(self.cuts.size.bit_length()):
            axis, cut = self.axes[node], self.cuts[node]
            slack = 1e-9 * np.abs(np.nan_to_num(cut, posinf=0.0))
            first, second = low[row, axis] <= cut + slack, high[row, axis] >= cut - slack
            row = np.append(row[first], row[second])
            node = np.append(2 * node[first] + 1, 2 * node[second] + 2)
        return row, node - self.cuts.size

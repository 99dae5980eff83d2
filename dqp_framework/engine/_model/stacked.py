"""The additive predictors of many draws, with one matrix product each.

:mod:`additive` keeps each term's nodes, which suits few weights at many rows. With many draws,
a pass over the result for every term would cost more than the products themselves.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Design
from dqp_framework._threads import in_threads
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.slots import Slot

# A wider design that goes through nodes, such as a category's, is not spread out over the rows.
_WIDEST_DENSE = 400
_THREADED_ROWS = 2000

Noise = Callable[[int, int], FloatArray]
"""Given a slot's number and its count of unexplained features: their weights by copy and draw."""


class _Unexplained(NamedTuple):
    """A slot's unexplained features, at the few rows that have any."""

    number: int
    places: IntArray
    """Each row's place in ``features``, or -1."""
    features: FloatArray


@attrs.frozen(eq=False)
class StackedDesign:
    """Every term's design at some rows, side by side."""

    bound: BoundModel
    matrices: list[FloatArray]
    """Row by function, for each set of slots that some additive predictor sums."""
    outputs: list[tuple[int, IntArray, FloatArray | None]]
    """For each additive predictor: its matrix, the weights of its columns, and its offset."""
    wide: list[tuple[Slot, Design]]
    unexplained: list[_Unexplained]

    @classmethod
    def at(cls, bound: BoundModel, rows: Predictors) -> "StackedDesign":
        """Evaluate every basis."""
        share_out = in_threads if rows.size > _THREADED_ROWS else map
        dense, wide, unexplained = {}, [], []
        offsets: dict[int, FloatArray] = {}
        first = bound.first_stage.slots
        designs = list(share_out(lambda slot: slot.term.basis.design(rows), first))
        if (tilt := bound.tilt) is not None:
            seen = tilt.predictors(rows, first, designs)
            designs += share_out(lambda term: term.basis.design(seen), tilt.terms)
        # A tilt's shared terms come last, and have no design.
        for number, (slot, design) in enumerate(zip(bound.slots, designs, strict=False)):
            if design.interpolation is not None and slot.width > _WIDEST_DENSE:
                wide.append((slot, Design(design.values, design.interpolation)))
            elif slot.width:
                dense[number] = design.to_rows(design.values)
            if design.offset is not None:
                offsets |= {k: offsets.get(k, 0.0) + design.offset for k in slot.outputs}
            if design.unexplained is not None:
                unexplained.append(_compact(number, design, design.unexplained))
        sums: dict[tuple[int, ...], int] = {}
        outputs = []
        for output in range(bound.outputs):
            own = tuple(number for number in dense if output in bound.slots[number].outputs)
            columns = [_copy(bound.slots[number], output) for number in own]
            weights = np.concatenate([np.arange(0), *columns])
            outputs.append((sums.setdefault(own, len(sums)), weights, offsets.get(output)))
        matrices = [np.hstack([np.empty((rows.size, 0)), *map(dense.get, own)]) for own in sums]  # type: ignore[list-item]
        return cls(bound, matrices, outputs, wide, unexplained)

    def forward(self, weights: FloatArray, rows: IntArray, noise: Noise | None) -> FloatArray:
        """``eta`` by additive predictor, draw and row, from weights by draw."""
        out = np.empty((len(self.outputs), len(weights), rows.size))
        matrices = [matrix[rows].T for matrix in self.matrices]
        for into, (matrix, columns, offset) in zip(out, self.outputs, strict=True):
            np.matmul(weights.take(columns, 1), matrices[matrix], out=into)
            if offset is not None:
                into += offset[rows]
        for slot, whole in self.wide:
            design = whole.take(rows)
            for output in slot.outputs:
                out[output] += design.to_rows(design.values @ weights[:, _copy(slot, output)].T).T
        for number, places, features in self.unexplained:
            if noise is not None and (own := np.flatnonzero(places[rows] >= 0)).size:
                values = noise(number, features.shape[1]) @ features[places[rows[own]]].T
                for output, part in zip(self.bound.slots[number].outputs, values, strict=True):
                    out[output][:, own if own.size < rows.size else slice(None)] += part
        return out


def _copy(slot: Slot, output: int) -> IntArray:
    """The positions of the weights with which a slot adds to one additive predictor."""
    return slot.start + slot.outputs.index(output) * slot.width + np.arange(slot.width)


def _compact(number: int, design: Design, features: FloatArray) -> _Unexplained:
    needed = features.any(axis=1)
    if design.interpolation is None:
        features = features[needed]
    else:
        needed = abs(design.interpolation) @ needed.astype(float) > 0
        features = design.interpolation[np.flatnonzero(needed)] @ features
    return _Unexplained(number, np.where(needed, np.cumsum(needed) - 1, -1), features)

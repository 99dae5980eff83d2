"""The additive predictors at some rows, in NumPy and for any number of rows.

Each is a sum of terms, written ``eta`` as in GAMLSS (Rigby and Stasinopoulos, 2005, "Generalized
additive models for location, scale and shape"). In order they are the trend, the log scale and
the latents.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Design
from dqp_framework._threads import in_threads
from dqp_framework.engine._bound import BoundModel

_DENSE_ENTRIES = 100_000
_THREADED_ROWS = 20_000


@attrs.frozen(eq=False)
class AdditivePredictors:
    """The linear map from weights to additive predictors."""

    bound: BoundModel
    designs: Sequence[Design]
    size: int

    @classmethod
    def at(cls, bound: BoundModel, predictors: Predictors) -> "AdditivePredictors":
        """Evaluate every basis at some rows."""
        share_out = in_threads if predictors.size > _THREADED_ROWS else map
        designs = list(share_out(lambda slot: slot.term.basis.design(predictors), bound.slots))
        for i, design in enumerate(designs):
            if design.offset is not None and not design.offset.any():
                design = designs[i] = attrs.evolve(design, offset=None)
            small = predictors.size * design.values.shape[1] <= _DENSE_ENTRIES
            if small:
                designs[i] = Design(design.to_rows(design.values), offset=design.offset)
        return cls(bound, designs, predictors.size)

    def take(self, rows: IntArray | slice) -> "AdditivePredictors":
        """The map at some of the rows."""
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else rows.size
        return AdditivePredictors(self.bound, [design.take(rows) for design in self.designs], size)

    def forward(self, weights: FloatArray) -> FloatArray:
        """``eta`` by additive predictor, draw and row, from weights by draw."""
        draws = len(weights)
        out = np.zeros((2 + self.bound.latents, draws, self.size))
        for slot, design in zip(self.bound.slots, self.designs, strict=True):
            copies = len(slot.outputs)
            own = weights[:, slot.weights].reshape(draws, copies, slot.width).swapaxes(0, 1)
            values = own.reshape(copies * draws, slot.width) @ design.values.T
            if design.interpolation is not None:
                values = (design.interpolation @ values.T).T
            for copy, output in enumerate(slot.outputs):
                out[output] += values[copy * draws : (copy + 1) * draws]
                if design.offset is not None:
                    out[output] += design.offset
        return out

    def backward(self, scores: FloatArray) -> FloatArray:
        """The gradient by draw and weight, from those in ``eta`` and two shapes by draw and row."""
        draws, shapes = scores.shape[1], len(self.bound.shapes)
        out = np.empty((draws, self.bound.size))
        out[:, :shapes] = scores[-2:][:shapes].sum(axis=2).T
        for slot, design in zip(self.bound.slots, self.designs, strict=True):
            at_nodes = design.from_rows(scores[list(slot.outputs)].reshape(-1, self.size).T)
            own = (at_nodes.T @ design.values).reshape(len(slot.outputs), draws, slot.width)
            out[:, slot.weights] = own.swapaxes(0, 1).reshape(draws, -1)
        return out

    def dense(self) -> FloatArray:
        """Row by weight: the derivative of the predictor that each adds to. Shapes have ones."""
        out = np.ones((self.size, self.bound.size))
        for slot, design in zip(self.bound.slots, self.designs, strict=True):
            values = design.to_rows(design.values)
            for copy in range(len(slot.outputs)):
                start = slot.start + copy * slot.width
                out[:, start : start + slot.width] = values
        return out


def shape_weights(bound: BoundModel, weights: FloatArray) -> FloatArray:
    """The two shape weights of each draw, with zero for those that the map does not learn."""
    shapes = np.zeros((len(weights), 2))
    shapes[:, : len(bound.shapes)] = weights[:, : len(bound.shapes)]
    return shapes

"""The additive predictors at some rows, in NumPy and for any number of rows.

Each is a sum of terms, written ``eta`` as in GAMLSS (Rigby and Stasinopoulos, 2005, "Generalized
additive models for location, scale and shape"). In order they are the trend, the log scale, the
latents and any varying shapes of the response map.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Design
from dqp_framework._threads import in_threads
from dqp_framework.engine._model.bound import BoundModel

_DENSE_ENTRIES = 100_000
# Large data come in parts of 20,000 rows or more, which are too many to keep a dense copy of.
_MERGED_ROWS, _MERGED_ENTRIES = 19_999, 20_000_000
_THREADED_ROWS = 20_000


_Block = tuple[tuple[int, ...], IntArray, Design]
"""Some outputs, the places of each one's weights, and the design that they share."""


@attrs.frozen(eq=False, slots=False)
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
        out = np.zeros((self.bound.outputs, draws, self.size))
        for outputs, places, design in self._blocks(draws):
            own = weights[:, places].swapaxes(0, 1).reshape(len(outputs) * draws, places.shape[1])
            values = own @ design.values.T
            if design.interpolation is not None:
                values = (design.interpolation @ values.T).T
            for copy, output in enumerate(outputs):
                out[output] += values[copy * draws : (copy + 1) * draws]
                if design.offset is not None:
                    out[output] += design.offset
        return out

    def backward(self, scores: FloatArray) -> FloatArray:
        """The gradient by draw and weight, from those in ``eta`` and the shapes by draw and row."""
        draws, shapes = scores.shape[1], len(self.bound.shapes)
        out = np.empty((draws, self.bound.size))
        out[:, :shapes] = scores[2 + self.bound.latents :][:shapes].sum(axis=2).T
        for outputs, places, design in self._blocks(draws):
            at_nodes = design.from_rows(scores[list(outputs)].reshape(-1, self.size).T)
            own = (at_nodes.T @ design.values).reshape(len(outputs), draws, places.shape[1])
            out[:, places] = own.swapaxes(0, 1)
        return out

    def _blocks(self, draws: int) -> list[_Block]:
        """For several draws, one product for each predictor beats a pass for each term."""
        width = sum(slot.width for slot in self.bound.slots)
        merge = draws > 2 and self.size <= _MERGED_ROWS and self.size * width <= _MERGED_ENTRIES
        return self._merged if merge else self._by_term

    @functools.cached_property
    def _by_term(self) -> list[_Block]:
        return [
            (
                slot.outputs,
                np.arange(self.bound.size)[slot.weights].reshape(len(slot.outputs), slot.width),
                d,
            )
            for slot, d in zip(self.bound.slots, self.designs, strict=True)
        ]

    @functools.cached_property
    def _merged(self) -> list[_Block]:
        merged = []
        for outputs in dict.fromkeys(slot.outputs for slot in self.bound.slots):
            places, designs = zip(*(b[1:] for b in self._by_term if b[0] == outputs), strict=True)
            offsets = [design.offset for design in designs if design.offset is not None]
            values = np.hstack([design.to_rows(design.values) for design in designs])
            design = Design(values, offset=np.sum(offsets, axis=0) if offsets else None)
            merged.append((outputs, np.hstack(places), design))
        return merged

    def trend_variances(self, covariance: FloatArray) -> FloatArray:
        """By row, under a covariance of all the weights."""
        own = [i for i, slot in enumerate(self.bound.slots) if slot.role == "trend"]
        places = np.r_[(*(self.bound.slots[i].weights for i in own), slice(0))].astype(int)
        matrix, out = covariance[np.ix_(places, places)], np.empty(self.size)
        for start in range(0, self.size, _THREADED_ROWS):
            designs = (self.designs[i].take(slice(start, start + _THREADED_ROWS)) for i in own)
            rows = out[start : start + _THREADED_ROWS]
            values = np.hstack([np.empty((rows.size, 0)), *(d.to_rows(d.values) for d in designs)])
            rows[:] = np.sum((values @ matrix) * values, axis=1)
        return np.maximum(out, 0.0)

    def dense(self) -> FloatArray:
        """Row by weight: the derivative of the predictor that each adds to. Shapes have ones."""
        out = np.ones((self.size, self.bound.size))
        for slot, design in zip(self.bound.slots, self.designs, strict=True):
            values = design.to_rows(design.values)
            for copy in range(len(slot.outputs)):
                start = slot.start + copy * slot.width
                out[:, start : start + slot.width] = values
        return out

"""A tilt's log likelihood, which is that of an exponential family on its nodes and piles."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._interfaces.term import Basis
from dqp_framework.engine._model.tilt import BoundTilt


class Point(NamedTuple):
    """The likelihood at some weights."""

    weights: FloatArray
    by_row: FloatArray
    value: float
    law: FloatArray
    """Row by node and pile: the probabilities. It has one row if all have the same."""
    given: FloatArray
    """The same, given what was observed."""


@attrs.frozen(eq=False, slots=False)
class TiltLikelihood:
    """Each weight multiplies one function of the level and one column of the rows' design."""

    tilt: BoundTilt
    designs: Mapping[Basis, FloatArray]
    """Row by function, for at least the bases of its terms."""
    seen: FloatArray
    base: FloatArray
    counts: FloatArray
    pull: FloatArray | None = None
    """If its rows stand for more: the gradient of all those, less that of its own."""

    def take(self, rows: IntArray | slice) -> "TiltLikelihood":
        """That of some of the rows."""
        designs = {term.basis: self.designs[term.basis][rows] for term in self.tilt.terms}
        base = self.base[rows] if len(self.base) > 1 else self.base
        return TiltLikelihood(self.tilt, designs, self.seen[rows], base, self.counts[rows])

    @functools.cached_property
    def _layout(self) -> tuple[FloatArray, FloatArray, IntArray, IntArray]:
        """The columns, the functions, and which of each every weight multiplies."""
        tilt, bases = self.tilt, list(dict.fromkeys(term.basis for term in self.tilt.terms))
        columns = np.hstack([np.ones((self.counts.size, 1)), *(self.designs[b] for b in bases)])
        starts = dict(zip(bases, np.cumsum([1, *(b.size for b in bases)]), strict=False))
        varying = linalg.block_diag(tilt.grid.functions, np.eye(len(tilt.piles)))
        shared = np.pad(tilt.shared_functions, ((0, 0), (0, len(tilt.piles))))
        pairs = [
            (starts[term.basis] + column, function)
            for term in tilt.terms
            for function in term.latents or ()
            for column in range(term.basis.size)
        ]
        pairs += ((0, tilt.outputs + function) for function in range(len(shared)))
        functions = np.vstack([varying.reshape(tilt.outputs, shared.shape[1]), shared])
        column, function = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return columns, functions, column, function

    def probes(self, count: int) -> IntArray:
        """A few rows, with those at the ends of each term's first column."""
        firsts = [self.designs[term.basis][:, 0] for term in self.tilt.terms]
        ends = [pick(column) for column in firsts for pick in (np.argmin, np.argmax)]
        return np.union1d(
            np.linspace(0, self.counts.size - 1, count * bool(ends) + 1), ends
        ).astype(int)

    def _heights(self, weights: FloatArray) -> FloatArray:
        columns, functions, column_of, function_of = self._layout
        table = np.zeros((*weights.shape[:-1], columns.shape[1], len(functions)))
        table[..., column_of, function_of] = weights
        heights = (columns if self.tilt.terms else columns[:1]) @ (table @ functions)
        return np.exp(np.clip(heights, -300.0, 300.0, out=heights), out=heights)  # type: ignore[no-any-return]

    def laws(self, weights: FloatArray) -> FloatArray:
        """The probabilities by draw, row and node or pile."""
        masses = self._heights(weights) * self.base
        return masses / masses.sum(axis=2, keepdims=True)  # type: ignore[no-any-return]

    def at(self, weights: FloatArray) -> Point:
        """Evaluate it."""
        heights = self._heights(weights)
        law, given = heights * self.base, heights * self.seen
        total, observed = law.sum(axis=1), given.sum(axis=1)
        law /= total[:, None]
        given /= observed[:, None]
        by_row = np.log(observed / total)
        rest = 0.0 if self.pull is None else self.pull @ weights
        return Point(weights, by_row, float(self.counts @ by_row + rest), law, given)

    def scores(self, residuals: FloatArray) -> FloatArray:
        """Weight by row, from the differences of probabilities by row and node."""
        columns, functions, column_of, function_of = self._layout
        found = (functions @ residuals.T)[function_of]
        varying = np.flatnonzero(column_of)
        found[varying] *= np.ascontiguousarray(columns.T)[column_of[varying]]
        return found  # type: ignore[no-any-return]

    def gradient(self, point: Point) -> FloatArray:
        """By weight."""
        columns, functions, column_of, function_of = self._layout
        table = (columns.T * self.counts) @ (point.given - point.law) @ functions.T
        return table[column_of, function_of] + (0.0 if self.pull is None else self.pull)  # type: ignore[no-any-return]

    def curvature(self, point: Point, most: int) -> FloatArray:
        """The observed information, from at most so many rows.

        It is the features' covariance, less what a row's interval leaves unknown of them. That can
        vanish where the gradient does not, so it is kept above half of the scores' products.
        """
        columns, functions, column_of, function_of = self._layout
        rows = slice(0, None, -(-self.counts.size // most))
        counts = self.counts[rows] * self.counts.sum() / self.counts[rows].sum()
        own, root = functions[function_of], np.sqrt(counts)[:, None]
        some = self.take(rows) if rows.step > 1 else self
        law, given = np.broadcast_to(point.law, point.given.shape)[rows], point.given[rows]
        excess, matrix = (law - given) * root, np.zeros((column_of.size,) * 2)
        across = np.ascontiguousarray(columns[rows].T)
        for column, values in enumerate(across):
            # The matrix is symmetric, so only the columns from this one on are needed.
            weights, later = (
                np.flatnonzero(column_of == column),
                np.flatnonzero(column_of >= column),
            )
            products = (across[column:] * (values * root[:, 0])) @ excess
            block = own[weights] @ (products[column_of[later] - column] * own[later]).T
            matrix[np.ix_(weights, later)], matrix[np.ix_(later, weights)] = block, block.T
        scores = some.scores(excess)
        least, mixed = 0.5 * (scores @ scores.T), scores @ some.scores(given * root).T
        values, vectors = np.linalg.eigh(matrix - mixed - mixed.T - 3 * least)
        return least + (vectors * np.maximum(values, 0.0)) @ vectors.T  # type: ignore[no-any-return]

    def variances(self, point: Point, covariance: FloatArray) -> FloatArray:
        """Row by node and pile: that of the log probability, under a covariance of the weights."""
        columns, functions, column_of, function_of = self._layout
        own, columns = functions[function_of], columns[: len(point.law)]
        means = (point.law @ own.T) * columns[:, column_of]
        pulled = means @ covariance
        out = np.sum(pulled * means, axis=1)[:, None] - 2 * (pulled * columns[:, column_of]) @ own
        belongs = column_of == np.arange(columns.shape[1])[:, None]
        for values, weights in zip(columns.T, belongs, strict=True):
            products = belongs @ (own * (covariance[:, weights] @ own[weights]))
            out += (columns * values[:, None]) @ products
        return out  # type: ignore[no-any-return]

"""A tilt bound to data: its functions of the level, its terms and the response's piles."""

import functools
from collections.abc import Iterator, Sequence
from typing import ClassVar, NoReturn

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.term import Basis, Design, Term
from dqp_framework.engine._compiled.tilt import Grid
from dqp_framework.engine._model.adjustments import Sandwich
from dqp_framework.engine._model.slots import Placed, Slot, Slotted

FITTED = {"trend": "fitted location", "scale": "fitted scale"}
_SUMMARY_LEVELS = np.array([0.03, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.97])


@attrs.frozen(eq=False)
class LevelBasis(Basis):
    """Functions of the level that all rows share."""

    values: FloatArray
    """Function by normal score."""

    @property
    def size(self) -> int:
        return len(self.values)

    def design(self, predictors: Predictors) -> NoReturn:
        raise TypeError("Functions of the level have no values at rows.")


@attrs.frozen(eq=False, slots=False)
class BoundTilt(Component, Slotted):
    """The density of the first stage's level is linear between nodes, and flat beyond them.

    At each node, its logarithm is the shared terms' sum plus each varying function times an
    additive predictor. Each pile has a further one, which is the logarithm of its own mass.
    """

    kind: ClassVar[str] = "model"

    scores: FloatArray
    """The nodes' normal scores."""
    shared: tuple[Term, ...]
    functions: FloatArray
    """Varying function by node."""
    terms: tuple[Term, ...]
    """Their ``latents`` are places among the functions, which the piles follow."""
    piles: FloatArray
    """By pile, in order: the lower end, the value and the upper end, on the link's scale."""
    centre: FloatArray
    """The first stage's weights that give each row's fitted location and scale."""
    hurdle: bool = False
    """Whether the first stage was fitted only to the rows that are on no pile."""
    undone: Sandwich | None = None
    """Takes from the first stage's draws the common shift and stretch, which the tilt reverses."""

    def _placed_terms(self) -> Iterator[Placed]:
        yield from (("tilt", term, term.latents or ()) for term in (*self.terms, *self.shared))

    @property
    def outputs(self) -> int:
        """The number of its additive predictors."""
        return len(self.functions) + len(self.piles)

    @functools.cached_property
    def grid(self) -> Grid:
        """With a node at each end of the unit interval."""
        scores = np.r_[-np.inf, self.scores, np.inf]
        below, above = special.ndtr(scores), special.ndtr(-scores)
        widths = np.where(scores[1:] < 0, np.diff(below), -np.diff(above))
        return Grid(below, above, widths, self.padded(self.functions))

    @staticmethod
    def padded(values: FloatArray) -> FloatArray:
        """Functions of the score, carried on to the two ends."""
        return np.ascontiguousarray(np.hstack([values[:, :1], values, values[:, -1:]]))

    @functools.cached_property
    def masses(self) -> FloatArray:
        """The probability that each node stands for where the density is 1."""
        return np.convolve(self.grid.widths, [0.5, 0.5])

    @functools.cached_property
    def shared_functions(self) -> FloatArray:
        """Shared weight by node."""
        values = (term.basis.values for term in self.shared)  # type: ignore[attr-defined]
        return self.padded(np.vstack([np.empty((0, self.scores.size)), *values]))

    def shared_heights(self, weights: FloatArray) -> FloatArray:
        """By draw and node, from weights that end with the shared terms'."""
        return weights[:, weights.shape[1] - len(self.shared_functions) :] @ self.shared_functions

    def summaries(self, weights: FloatArray) -> FloatArray:
        """By draw: to first order, how far its shared terms move the cdf at a few levels."""
        heights = self.shared_heights(weights)
        shares = special.softmax(heights.mean(axis=0) + np.log(self.masses))
        heights -= heights.mean(axis=0)
        moved = np.cumsum((heights - (heights @ shares)[:, None]) * shares, axis=1)
        return moved[:, np.searchsorted(np.cumsum(shares), _SUMMARY_LEVELS)]

    def predictors(
        self, rows: Predictors, slots: Sequence[Slot], designs: Sequence[Design]
    ) -> Predictors:
        """What its terms read: the formula's variables, and what the first stage says of a row."""
        fitted = {name: np.zeros(rows.size) for name in FITTED.values()}
        for slot, design in zip(slots, designs, strict=True):
            if slot.role in FITTED:
                values = fitted[FITTED[slot.role]]
                values += design.to_rows(design.values @ self.centre[slot.weights])
                values += 0.0 if design.offset is None else design.offset
        own = rows._in_formula()
        return attrs.evolve(own, numeric=own.numeric | rows._summaries() | fitted)

    def on_pile(self, lower: FloatArray, upper: FloatArray) -> BoolArray:
        """Row by pile: whether an interval on the link's scale holds the pile's value."""
        return (lower[:, None] <= self.piles[:, 1]) & (self.piles[:, 1] <= upper[:, None])

"""Kernel bases of one variable as splines, which are many times quicker to evaluate."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy.interpolate import CubicSpline

from dqp_framework._arrays import BoolArray
from dqp_framework._bases.conditional import WrappedBasis
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import components_in
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.term import Basis, Design, Term

_KNOTS = 300
# The process that the functions describe has variance 1.
_TOLERANCE = 1e-6


@attrs.frozen(eq=False)
class TabulatedBasis(Basis):
    """A spline through a basis's functions. Rows where it would not do get the basis itself."""

    basis: KernelBasis
    spline: CubicSpline
    sound: BoolArray
    """For each stretch between knots, and the two beyond them: whether the spline will do."""

    @classmethod
    def of(cls, basis: KernelBasis, column: int) -> "TabulatedBasis":
        """With a knot at every anchor, since that is where a rough kernel's functions bend."""
        anchors = np.unique(basis.anchors[:, column])
        steps = 2 * -(-_KNOTS // (anchors.size - 1)) * (anchors.size - 1)
        x = np.interp(np.linspace(0, anchors.size - 1, steps + 1), np.arange(anchors.size), anchors)
        points = np.repeat(basis.anchors[:1], x.size, axis=0)
        points[:, column] = x
        values, unexplained = basis.at_points(points)
        knots, first = np.unique(x[::2], return_index=True)
        spline = CubicSpline(knots, values[::2][first])
        faulty = np.abs(spline(x) - values).max(axis=1) > _TOLERANCE
        if unexplained is not None:
            faulty |= unexplained.any(axis=1)
        sound = np.ones(knots.size + 1, dtype=bool)
        sound[[0, -1]] = False
        for side in ("left", "right"):
            sound[np.searchsorted(knots, x[faulty], side)] = False
        return cls(basis, spline, sound)

    @property
    def size(self) -> int:
        return self.basis.size

    def hyperparameters(self) -> Any:
        return self.basis.hyperparameters()

    def design(self, predictors: Predictors) -> Design:
        x, knots = predictors.numeric[self.basis.active[0]], self.spline.x
        values, unexplained = self.spline(np.clip(x, knots[0], knots[-1])), None
        if (rest := np.flatnonzero(~self.sound[np.searchsorted(knots, x)])).size:
            exact = self.basis.design(predictors.take(rest))
            values[rest] = exact.to_rows(exact.values)
            if exact.unexplained is not None:
                unexplained = np.zeros((x.size, exact.unexplained.shape[1]))
                unexplained[rest] = exact.to_rows(exact.unexplained)
        return Design(values, unexplained=unexplained)


def tabulated(basis: Any) -> Basis:
    """A basis to predict with, in which each kernel basis of one number is a spline."""
    if type(basis) is KernelBasis and basis.estimate is None and not _reads_labels(basis):
        columns = sorted(basis.kernel.positions())
        one_number = len(columns) == 1 and np.unique(basis.anchors[:, columns[0]]).size > 2
        return (
            TabulatedBasis.of(basis, columns[0]) if one_number and basis.spacing is None else basis
        )
    # A plug-in's own wrapper might need more of its basis than the design.
    if isinstance(basis, WrappedBasis):
        return attrs.evolve(basis, basis=tabulated(basis.basis))
    return basis  # type: ignore[no-any-return]


def _reads_labels(basis: KernelBasis) -> bool:
    return any(isinstance(part, Kernel) and part.labels() for part in components_in(basis.kernel))


def tabulated_terms(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms, each with its :func:`tabulated` basis."""
    return tuple(attrs.evolve(term, basis=tabulated(term.basis)) for term in terms)

"""Rows that are conditioned on their neighbours, and the bases that act on them.

With neighbours' weights ``B`` and relative spreads ``s``, a row's trend is ``(I - B) μ + B y`` and
its log scale gains ``log s``. Both are still sums of terms, so the engine and the samplers need
know nothing of the dependence.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._interfaces.prior import Prior
from dqp_framework._interfaces.term import Basis, Design, Term


@attrs.frozen(eq=False)
class Conditioned(Predictors):
    """The formula's predictors at some rows, with what the known rows say of each."""

    known: Predictors
    neighbours: sparse.csr_array | LinearOperator
    """``B``, row by known row."""
    kriged: FloatArray
    """``B y``."""
    spread: FloatArray
    unknown: FloatArray
    """The standard deviation of the field at each row, over that of its innovation."""
    features: Predictors
    shaped: bool
    """Whether the pyramid varies with the features."""
    effects: sparse.csr_array | None
    """Row by effect, if the dependence leaves its effects to be sampled."""

    @classmethod
    def of(cls, rows: Predictors, *fields: Any) -> "Conditioned":
        """From the predictors, and the other fields in order."""
        plain = {field.name: getattr(rows, field.name) for field in attrs.fields(Predictors)}
        names = (field.name for field in attrs.fields(cls) if field.name not in plain)
        return cls(**plain, **dict(zip(names, fields, strict=True)))

    def take(self, indices: Any) -> "Conditioned":
        rows = np.atleast_1d(np.arange(self.size)[indices])
        own = (field[rows] for field in (self.kriged, self.spread, self.unknown))
        if sparse.issparse(self.neighbours):
            weights = self.neighbours[rows]
        else:
            picking = sparse.eye_array(self.size, format="csr")[rows]
            weights = aslinearoperator(picking) @ self.neighbours
        plain, features = self._in_formula().take(rows), self.features.take(rows)
        effects = None if self.effects is None else self.effects[rows]
        return Conditioned.of(plain, self.known, weights, *own, features, self.shaped, effects)

    def _summaries(self) -> dict[str, FloatArray]:
        found = {**self.features.numeric, "spread": self.spread}
        return {f"neighbours' {name}": values for name, values in found.items()}

    def sites(self) -> tuple[IntArray, IntArray]:
        """Rows share a site only if they share a pyramid."""
        columns = {"": self._in_formula().sites()[1].astype(float)}
        columns |= self.features.numeric if self.shaped else {}
        return numeric_predictors(self.size, columns).sites()


@attrs.frozen(eq=False)
class WrappedBasis(Basis):
    """A basis with the weights and the prior of another."""

    basis: Basis

    @property
    def size(self) -> int:
        return self.basis.size

    def hyperparameters(self) -> Mapping[str, Prior]:
        return self.basis.hyperparameters()

    def _estimates(self) -> Mapping[str, tuple[Prior, FloatArray]]:
        return self.basis._estimates()

    def covariance(self, deviates: Sequence[float]) -> FloatArray:
        return self.basis.covariance(deviates)


@attrs.frozen(eq=False)
class DifferencedBasis(WrappedBasis):
    """A basis of the trend, less its weighted values at each row's neighbours."""

    def design(self, predictors: Any) -> Design:
        matrix, known = _in_use(predictors.neighbours, predictors.known)
        own = self.basis.design(predictors._in_formula())
        values, offset = own.to_rows(own.values), own.offset
        if known.size:
            theirs = self.basis.design(known)
            if theirs.interpolation is not None and sparse.issparse(matrix):
                values = values - (matrix @ theirs.interpolation) @ theirs.values
            elif self.size:
                values = values - matrix @ theirs.to_rows(theirs.values)
            offset = None if offset is None else offset - matrix @ theirs.offset
        unexplained = None if own.unexplained is None else own.to_rows(own.unexplained)
        return Design(values, offset=offset, unexplained=unexplained)

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        return self.basis.coefficients(weights)

    def settle(self, deviates: Sequence[float], predictors: Predictors) -> Basis:
        return DifferencedBasis(self.basis.settle(deviates, predictors._in_formula()))


def _in_use(matrix: Any, known: Predictors) -> tuple[Any, Predictors]:
    """Without the known rows on which a sparse matrix has no weight."""
    if not sparse.issparse(matrix):
        return matrix, known
    wanted = np.zeros(matrix.shape[1], dtype=bool)
    wanted[matrix.indices] = True
    columns = (np.cumsum(wanted) - 1).astype(matrix.indices.dtype)[matrix.indices]
    shape = (matrix.shape[0], int(wanted.sum()))
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape), known.take(wanted)


@attrs.frozen(eq=False)
class FeatureBasis(WrappedBasis):
    """A basis in the summaries of a row's neighbours."""

    scaled: bool
    """Whether it is in units of each row's spread, as the innovations' location is."""

    def design(self, predictors: Any) -> Design:
        design = self.basis.design(predictors.features)
        if not self.scaled:
            return design
        spread = sparse.diags_array(predictors.spread, format="csr")
        through = spread if design.interpolation is None else spread @ design.interpolation
        offset = None if design.offset is None else predictors.spread * design.offset
        return Design(design.values, through, offset)


@attrs.frozen(eq=False)
class NeighbourOffset(Basis):
    """``B y`` for the trend, or ``log s`` for the log scale."""

    role: str

    @property
    def size(self) -> int:
        return 0

    def design(self, predictors: Any) -> Design:
        offset = predictors.kriged if self.role == "trend" else np.log(predictors.spread)
        return Design(np.empty((predictors.size, 0)), offset=offset)


@attrs.frozen(eq=False)
class EffectsBasis(Basis):
    """How each row loads on the effects that its dependence leaves to be sampled."""

    count: int = attrs.field(default=0, metadata={"format": 3})

    @property
    def size(self) -> int:
        return self.count

    def design(self, predictors: Any) -> Design:
        none = sparse.csr_array((predictors.size, self.count))
        return Design(
            np.eye(self.count), none if predictors.effects is None else predictors.effects
        )


def conditional_trend(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms of ``(I - B) μ + B y``, from those of ``μ``, whose weights keep their order."""
    differenced = (attrs.evolve(term, basis=DifferencedBasis(term.basis)) for term in terms)
    return (*differenced, Term("neighbours", NeighbourOffset("trend")))

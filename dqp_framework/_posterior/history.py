"""The training rows as a dependent fit conditions on them."""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import Conditioned
from dqp_framework._data import Predictors
from dqp_framework._data.predictors import numeric_predictors, stacked
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.dependence import Conditional, Dependence, Residuals
from dqp_framework._interfaces.term import Term
from dqp_framework._threads import in_threads

_TREND_ROWS = 20_000


def own_columns(dependence: Dependence, predictors: Predictors) -> Predictors:
    """The variables that a dependence reads. Each stands for itself, and for no function of it."""
    names = dependence.reads()
    own = predictors._in_formula() if names is None else predictors._only(names)
    return own if names is None else attrs.evolve(own, sources=dict.fromkeys(own.names, ()))


def trend_values(terms: Sequence[Term], weights: FloatArray, rows: Predictors) -> FloatArray:
    """Draw by row, for the terms' weights by draw."""

    def of_part(start: int) -> FloatArray:
        part, first = rows.take(slice(start, start + _TREND_ROWS)), 0
        total = np.zeros((part.size, len(weights)))
        for term in terms:
            design, own = term.basis.design(part), weights[:, first : first + term.basis.size]
            total += design.to_rows(design.values @ own.T)
            total += 0.0 if design.offset is None else design.offset[:, None]
            first += term.basis.size
        return total

    return np.vstack(list(in_threads(of_part, range(0, max(rows.size, 1), _TREND_ROWS)))).T.copy()


@attrs.frozen(eq=False)
class Conditioning(Component):
    """All that a dependent fit keeps besides its training rows and its draws."""

    kind: ClassVar[str] = "model"

    dependence: Dependence
    """As learned."""
    positions: IntArray
    """Each training row's place among the known rows. Copies of a row share theirs."""
    values: FloatArray
    """By known row: its response on the link's scale, drawn in if it is wild.

    A censored one is replaced by what is expected of it.
    """
    residuals: FloatArray
    trend_terms: tuple[Term, ...]
    trend_weights: FloatArray
    """The preliminary trend, from which the residuals and the features are taken."""
    ranges: Mapping[str, tuple[float, float]] | None = None
    """The features that the model reads, each held within the range that it was fitted on."""
    shaped: bool = False
    """Whether the pyramid varies with them."""
    fitted: IntArray = attrs.field(factory=lambda: np.arange(0))
    """The known rows whose conditional laws make the likelihood."""
    gain: float | None = None
    """The share by which it lowered the error on held-out rows, if that is why it was chosen."""
    origins: IntArray = attrs.field(
        default=attrs.Factory(lambda self: np.arange(self.values.size), takes_self=True)
    )
    """Each known row's training row."""

    def check(self, rows: int) -> None:
        """Raise a built-in error unless the fields fit together, and fit so many training rows."""
        size, width = self.origins.size, sum(term.basis.size for term in self.trend_terms)
        shapes = (self.positions, self.values, self.residuals, self.trend_weights)
        if [array.shape for array in shapes] != [(rows,), (size,), (size,), (width,)]:
            raise ValueError("its dependence is of other rows, or of another trend")
        for indices, end in ((self.positions, size), (self.fitted, size), (self.origins, rows)):
            if indices.dtype.kind != "i" or not 0 <= indices.min() <= indices.max() < end:
                raise ValueError("its dependence refers to rows that are not there")
        if not (isinstance(self.ranges, Mapping) and isinstance(self.gain, float | None)):
            raise TypeError("its dependence's ranges or gain are of the wrong type")
        self.dependence.describe()


class History:
    """Conditions any rows on the known ones."""

    def __init__(self, conditioning: Conditioning, training: Predictors) -> None:
        self.conditioning, self.dependence = conditioning, conditioning.dependence
        self.size = conditioning.values.size
        self.predictors = training.take(conditioning.origins)

    @functools.cached_property
    def _known(self) -> Residuals:
        values, own = self.conditioning.residuals, own_columns(self.dependence, self.predictors)
        return Residuals(own, values, np.ones(self.size), values[None])

    def given_all(self, rows: Predictors, without: IntArray | None = None) -> Conditioned:
        """New rows, given every known row; or every one but that at ``without``."""
        return self._conditioned(rows, self._law(rows, np.full(rows.size, self.size), without))

    def given_earlier(self, positions: IntArray) -> Conditioned:
        """Known rows, each given those before it."""
        rows = self.predictors.take(positions)
        return self._conditioned(rows, self._law(rows, positions))

    def given_none(self, rows: Predictors) -> Conditioned:
        """Rows with no neighbours, which need only the formula's predictors."""
        alone = self._law(self.predictors.take([0]), np.zeros(1, dtype=np.int64))
        features = {name: np.repeat(value, rows.size) for name, value in alone.features.items()}
        none = sparse.csr_array((rows.size, self.size))
        return self._conditioned(rows, Conditional(none, np.ones(rows.size), 1.0, features))

    def correlated(self, rows: Predictors, normals: FloatArray) -> FloatArray:
        """Standard normals by row and sample, correlated as the rows are given the known ones."""
        own = own_columns(self.dependence, rows)
        order = np.random.default_rng(0).permutation(rows.size)
        order = order[self.dependence.order(own.take(order))]
        values = np.append(self._known.values, np.zeros(rows.size))
        both = stacked(self._known.predictors, own.take(order))
        known = Residuals(both, values, np.ones(values.size), values[None])
        law = self._law(rows.take(order), self.size + np.arange(rows.size), known=known)
        steps = sparse.csr_array(sparse.eye_array(rows.size) - law.weights[:, self.size :])
        # SciPy 1.15 solves only with 32-bit indices.
        steps.indices, steps.indptr = steps.indices.astype(np.intc), steps.indptr.astype(np.intc)
        out = np.empty_like(normals)
        out[order] = spsolve_triangular(steps, law.spread[:, None] * normals)
        return out / self._law(rows, np.full(rows.size, self.size)).spread[:, None]

    def _law(
        self,
        rows: Predictors,
        before: IntArray,
        without: IntArray | None = None,
        known: Residuals | None = None,
    ) -> Conditional:
        own, without = (
            own_columns(self.dependence, rows),
            np.full(rows.size, -1) if without is None else without,
        )
        law = self.dependence.condition(known or self._known, own, before, without)
        numbers = (law.weights.data, law.spread, *law.features.values())
        if not (all(np.isfinite(part).all() for part in numbers) and np.all(law.spread > 0)):
            raise ModelError(
                f"{type(self.dependence).__name__} gave a conditional law that is not finite. "
                "A kernel that is not positive definite would do that. Check the dependence, and "
                "any kernel, with dqp_framework.testing.check_component."
            )
        return law

    def _conditioned(self, rows: Predictors, law: Conditional) -> Conditioned:
        rows, kept, weights = rows._in_formula(), self.conditioning, sparse.csr_array(law.weights)
        features = {}
        if kept.ranges is None or kept.ranges:
            trend = trend_values(kept.trend_terms, kept.trend_weights[None], rows)[0]
            features = {"log_spread": np.log(law.spread), "mean": trend + weights @ kept.residuals}
            features |= law.features
        for name, ends in (kept.ranges or {}).items():
            features[name] = np.clip(features[name], *ends)
        return Conditioned.of(
            rows,
            self.predictors._in_formula(),
            weights,
            weights @ kept.values,
            law.spread,
            np.sqrt(np.maximum(1 - (law.noise / law.spread) ** 2, 0.0)),
            numeric_predictors(rows.size, features),
            kept.shaped,
        )

"""The training rows as a dependent fit conditions on them."""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import Conditioned
from dqp_framework._data import Predictors
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.dependence import Conditional, Dependence, Residuals
from dqp_framework._interfaces.term import Term
from dqp_framework._threads import in_threads

_TREND_ROWS = 20_000


def own_columns(dependence: Dependence, predictors: Predictors) -> Predictors:
    """The variables that a dependence reads. Each stands for itself, and for no function of it."""
    if (names := dependence.reads()) is None:
        own = predictors._in_formula()
        return own._only(n for n in own.names if n not in own.labelled) if own.labelled else own
    # A place has no variable of its own name, but one for each coordinate.
    places = predictors.select([name for name in names if name not in predictors.names])
    own = predictors._only([*(name for name in names if name in predictors.names), *places.names])
    return attrs.evolve(own, sources=dict.fromkeys(own.names, ()) | places.sources)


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
    ranges: Mapping[str, tuple[float, float]]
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
    weights: FloatArray = attrs.field(
        default=attrs.Factory(lambda self: np.ones(self.values.size), takes_self=True)
    )
    """By known row."""
    named: bool = attrs.field(
        default=attrs.Factory(lambda self: self.gain is None, takes_self=True)
    )
    """Whether the user asked for it, so that independent rows cannot stand in for it."""
    of_predictors: bool = False
    """Whether it only stands in for categories of the formula, which every curve must then use."""
    before: IntArray | None = attrs.field(default=None, metadata={"format": 3})
    """If the known rows come cluster by cluster: for each, the first row of its own."""

    def check(self, rows: int) -> None:
        """Raise a built-in error unless the fields fit together, and fit so many training rows."""
        size, width = self.origins.size, sum(term.basis.size for term in self.trend_terms)
        shapes = (self.positions, self.values, self.residuals, self.weights, self.trend_weights)
        if [array.shape for array in shapes] != [(rows,), (size,), (size,), (size,), (width,)]:
            raise ValueError("its dependence is of other rows, or of another trend")
        for indices, end in ((self.positions, size), (self.fitted, size), (self.origins, rows)):
            if indices.dtype.kind != "i" or not 0 <= indices.min() <= indices.max() < end:
                raise ValueError("its dependence refers to rows that are not there")
        if not (isinstance(self.ranges, Mapping) and isinstance(self.gain, float | None)):
            raise TypeError("its dependence's ranges or gain are of the wrong type")
        self.dependence.describe()


class History:
    """Conditions any rows on the known ones."""

    def __init__(
        self, conditioning: Conditioning, training: Predictors, keys: FloatArray | None = None
    ) -> None:
        self.conditioning, self.dependence = conditioning, conditioning.dependence
        self.size, self.keys = conditioning.values.size, keys
        self.predictors = training.take(conditioning.origins)

    @functools.cached_property
    def _known(self) -> Residuals:
        kept, own = self.conditioning, own_columns(self.dependence, self.predictors)
        return Residuals(
            own, kept.residuals, kept.weights, kept.residuals[None], kept.before, self.keys
        )

    def given_all(self, rows: Predictors, without: IntArray | None = None) -> Conditioned:
        """New rows, given every known row; or every one but that at ``without``."""
        return self._conditioned(rows, self._law(rows, np.full(rows.size, self.size), without))

    def given_earlier(self, positions: IntArray, summarised: bool = False) -> Conditioned:
        """Known rows, each given those before it; if ``summarised``, with every feature."""
        rows = self.predictors.take(positions)
        return self._conditioned(rows, self._law(rows, self._known.before(positions)), summarised)

    def given_none(self, rows: Predictors) -> Conditioned:
        """Rows with no neighbours, which need only the formula's predictors."""
        if self.conditioning.of_predictors:
            return self.given_all(rows)
        alone = self._law(self.predictors.take([0]), np.zeros(1, dtype=np.int64))
        features = {name: np.repeat(value, rows.size) for name, value in alone.features.items()}
        none, spread = sparse.csr_array((rows.size, self.size)), self.dependence.alone(rows)
        return self._conditioned(rows, Conditional(none, spread, spread, features))

    def correlated(self, rows: Predictors, normals: FloatArray) -> FloatArray:
        """Standard normals by row and sample, correlated as the rows are given the known ones."""
        errors = self.dependence.errors(self._known, own_columns(self.dependence, rows), normals)
        return errors / self._law(rows, np.full(rows.size, self.size)).spread[:, None]

    def field_errors(self, rows: Predictors, count: int, seed: int) -> FloatArray:
        """By draw and row: what is unknown of the field, with variance 1, in opposite pairs."""
        normals = np.random.default_rng([seed, 2]).standard_normal((rows.size, (count + 1) // 2))
        errors = self.dependence.field_errors(
            self._known, own_columns(self.dependence, rows), normals
        )
        errors /= np.maximum(np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), 1e-300)
        return np.stack([errors.T, -errors.T], axis=1).reshape(-1, rows.size)[:count]

    def effects(self) -> pd.DataFrame | None:
        """The groups' effects, if there are groups."""
        return self.dependence.effects(self._known)

    def _law(
        self, rows: Predictors, before: IntArray, without: IntArray | None = None
    ) -> Conditional:
        without = np.full(rows.size, -1) if without is None else without
        own = own_columns(self.dependence, rows)
        law = self.dependence.condition(self._known, own, before, without)
        if not isinstance(law.weights, LinearOperator):
            law = attrs.evolve(law, weights=sparse.csr_array(law.weights))
        numbers = (getattr(law.weights, "data", 0.0), law.spread, *law.features.values())
        if not (all(np.isfinite(part).all() for part in numbers) and np.all(law.spread > 0)):
            raise ModelError(
                f"{type(self.dependence).__name__} gave a conditional law that is not finite. "
                "A kernel that is not positive definite would do that. Check the dependence, and "
                "any kernel, with dqp_framework.testing.check_component."
            )
        return law

    def _conditioned(
        self, rows: Predictors, law: Conditional, summarised: bool = False
    ) -> Conditioned:
        rows, kept, features = rows._in_formula(), self.conditioning, {}
        kriged, expected = (law.weights @ np.column_stack([kept.values, kept.residuals])).T.copy()
        if kept.ranges or summarised:
            trend = trend_values(kept.trend_terms, kept.trend_weights[None], rows)[0]
            features = {"log_spread": np.log(law.spread), "mean": trend + expected, **law.features}
        for name, ends in kept.ranges.items():
            features[name] = np.clip(features[name], *ends)
        return Conditioned.of(
            rows,
            self.predictors._in_formula(),
            law.weights,
            kriged,
            law.spread,
            np.sqrt(np.maximum(1 - (law.noise / law.spread) ** 2, 0.0)),
            numeric_predictors(rows.size, features),
            kept.shaped,
            law._effects,
        )

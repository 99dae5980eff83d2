"""What was learned from a formula and its training table, and the encoding of new rows by it."""

import ast
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data.geography.place import Place
from dqp_framework._data.language.expansion import MAX_TERMS, too_many_terms
from dqp_framework._data.language.syntax import function_name
from dqp_framework._data.tables.categories import match_labels
from dqp_framework._data.tables.frames import as_frame
from dqp_framework._data.terms.factors import Factor, defined
from dqp_framework._data.terms.imputation import FEWEST_GAPS, MISSING, Imputer
from dqp_framework._data.terms.missing import HINT, MissingRows
from dqp_framework._data.terms.predictors import Predictors
from dqp_framework._errors import DataError, DataWarning, warn


@attrs.frozen(eq=False)
class Encoded:
    """The predictors of a table's usable rows, and what aligns results with the table again."""

    predictors: Predictors
    usable: BoolArray
    table: pd.DataFrame
    """All of its rows, as :meth:`Schema.table` gives them."""

    @property
    def index(self) -> pd.Index:
        """The labels of the table's rows."""
        return self.table.index


@attrs.frozen
class Schema:
    """A formula bound to its training table: column kinds, categories and transform states."""

    formula: str
    left: Factor = attrs.field(hash=False, repr=False)
    factors: tuple[Factor, ...] = attrs.field(hash=False, repr=False)
    terms: tuple[tuple[int, ...], ...] = attrs.field(repr=False)
    """Each term, as positions in ``factors``. Any that only a dependence reads come last."""
    intercept: bool = attrs.field(repr=False)
    imputer: Imputer | None = attrs.field(default=None, eq=False, repr=False)

    @property
    def response(self) -> str:
        """The label of the left side."""
        return self.left.label

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that the right side reads."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.kinds))

    @property
    def response_columns(self) -> tuple[str, ...]:
        """The data columns that the left side reads."""
        return tuple(self.left.kinds)

    @property
    def numbers(self) -> set[str]:
        """The data columns that are read as plain numbers."""
        kinds = (each for factor in (self.left, *self.factors) for each in factor.kinds.items())
        return {name for name, kind in kinds if kind == "number"}

    @property
    def places(self) -> tuple[Place, ...]:
        """The pairs of coordinates among :attr:`columns`."""
        return tuple(factor.place for factor in self.factors if factor.place)

    @property
    def plain_columns(self) -> set[str]:
        """The columns that enter as they are, and belong to no place."""
        plain = {factor.label for factor in self.factors if factor.label in factor.kinds}
        return plain - {name for place in self.places for name in place.columns}

    @property
    def version(self) -> int:
        """The oldest file format whose readers know every function that it calls."""
        nodes = (node for factor in self.factors for node in ast.walk(factor.expression.root))
        later = any(function_name(node) in ("cyclic", "offset") for node in nodes)
        if self.imputer or any(f.role == "site" or f.order for f in self.factors):
            return 3
        return 2 if later or self.places else 1

    @property
    def imputed(self) -> list[int]:
        """The positions of the factors whose gaps are filled."""
        return fillable(self.factors, self.terms) if self.imputer else []

    def with_imputer(self, results: Sequence[Any]) -> "Schema":
        """Having learned from each factor's values at the training rows how to fill its gaps."""
        factors, commonest, marked = list(self.factors), {}, []
        numeric: dict[str, FloatArray] = {}
        for position in fillable(factors, self.terms):
            factor, values = factors[position], results[position]
            many = bool(np.count_nonzero(~defined(values)) >= FEWEST_GAPS)
            if factor.categories is None:
                numeric |= factor.variables(values)
            elif not factor.categories:
                raise DataError(f"{factor.label!r} is missing in every row. Leave it out.")
            elif many:
                factors[position] = attrs.evolve(factor, categories=(*factor.categories, MISSING))
                commonest[factor.label], many = MISSING, False
            else:
                commonest[factor.label] = str(pd.Series(values).mode().iloc[0])
            marked += [factor.label] * many
        imputer = Imputer.learn(numeric, commonest, tuple(marked))
        return attrs.evolve(self, factors=tuple(factors), imputer=imputer)

    def table(self, data: Any) -> pd.DataFrame:
        """The data as a frame, in which any geometries have become columns of coordinates."""
        frame, alone = as_frame(data, self.numbers), len({own.columns for own in self.places}) == 1
        for place in self.places:
            frame = place.located(frame, alone)
        return frame

    def with_shapes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Such a frame as the formula can be fitted to it, with geometries again."""
        for place in self.places:
            frame = place.with_shapes(frame)
        return frame

    def encode(self, data: Any) -> Encoded:
        """Evaluate the right side on a table, with a warning if some rows are unusable."""
        frame = self.table(data)
        missing = MissingRows(len(frame))
        results = []
        for position, factor in enumerate(self.factors):
            inputs, filled = factor.read(frame), position in self.imputed
            results.append(factor.evaluate(inputs, len(frame)))
            missing.add_inputs(factor, {} if filled else inputs)
            missing.add_result(factor.label, results[-1], inputs if filled else {})
        usable = missing.usable
        size = int(usable.sum())
        predictors = self.assemble([values[usable] for values in results], size)
        if size < len(frame):
            warn(
                f"{len(frame) - size} of {len(frame)} rows have no result because of "
                f"{missing.describe()}." + HINT * (not self.imputer),
                DataWarning,
                stacklevel=2,
            )
        return Encoded(predictors, usable, frame)

    def observed(self, data: Any) -> FloatArray:
        """Evaluate the left side on every row of a table: NaN where missing or infinite."""
        frame = as_frame(data, self.numbers)
        values = self.left.evaluate(self.left.read(frame), len(frame))
        return np.where(np.isfinite(values), values, np.nan)

    def assemble(self, results: Sequence[Any], size: int) -> Predictors:
        """Build predictors from each factor's values on rows that lack only what is imputed."""
        numeric: dict[str, FloatArray] = {}
        codes: dict[str, IntArray] = {}
        categories: dict[str, tuple[str, ...]] = {}
        sources: dict[str, tuple[str, ...]] = {}
        variables: list[list[str]] = []
        ranks: dict[str, FloatArray] = {}
        gaps: dict[str, FloatArray] = {}
        marks: dict[str, FloatArray] = {}
        offset, imputer = None, self.imputer
        unmarked = set(imputer.knots if imputer else ())
        for factor, values in zip(self.factors, results, strict=True):
            names = [factor.label]
            if factor.expression.is_offset:
                names, offset = [], values if offset is None else offset + values
            elif factor.categories is not None:
                if imputer and (lacking := values.isna()).any():
                    label = imputer.commonest[factor.label]
                    values = values.add_categories({label} - {*values.categories}).fillna(label)
                    gaps |= {} if label == MISSING else {factor.label: lacking * 1.0}
                codes[factor.label], own_ranks = _coded(factor, values)
                ranks |= {} if own_ranks is None else {factor.label: own_ranks}
                categories[factor.label] = factor.categories
            else:
                numeric |= (own := factor.variables(values))
                names = list(own)
            sources.update(dict.fromkeys(names, tuple(factor.kinds)))
            variables.append(names)
            if imputer and factor.label in imputer.marked:
                marks[f"missing({factor.label})"] = np.where(defined(values), 0.0, 1.0)
                unmarked -= set(names)
        if imputer:
            filled, spreads = imputer.fill(numeric)
            numeric, sources = numeric | filled | marks, sources | dict.fromkeys(marks, ())
            gaps |= {name: own for name, own in spreads.items() if name in unmarked}

        choices = [[variables[position] for position in term] for term in self.terms]
        if sum(math.prod(map(len, term)) for term in choices) > MAX_TERMS:
            raise too_many_terms(self.formula)
        terms = tuple(term for choice in choices for term in itertools.product(*choice))
        count = len(self.in_formula().factors)
        labelled = {f.label: i < count for i, f in enumerate(self.factors) if f.role == "site"}
        terms = tuple(term for term in terms if labelled.keys().isdisjoint(term))
        terms += tuple((mark,) for mark in marks)
        dates = tuple(f.label for f in self.factors if f.kinds.get(f.label) == "date")
        return Predictors(
            size,
            numeric,
            codes,
            categories,
            terms,
            self.intercept,
            sources,
            dates=dates,
            offset=offset,
            labelled=labelled,
            ranks=ranks,
            gaps=gaps,
        )

    def in_formula(self) -> "Schema":
        """Without the factors that only a dependence reads."""
        count = len({position for term in self.terms for position in term})
        return attrs.evolve(self, factors=self.factors[:count])

    def to_json(self) -> dict[str, Any]:
        """Describe the schema in plain JSON."""
        return {
            "formula": self.formula,
            "response": self.left.to_json(),
            "factors": [factor.to_json() for factor in self.factors],
            "beside": len(self.factors) - len(self.in_formula().factors),
            "terms": [list(term) for term in self.terms],
            "intercept": self.intercept,
        } | ({"imputer": self.imputer.to_json()} if self.imputer else {})

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Schema":
        """Rebuild a schema from a description that need not be trusted.

        The formula is kept only for display. Each factor is checked against the whitelist.
        """
        try:
            left = Factor.from_json(saved["response"])
            factors = tuple(Factor.from_json(factor) for factor in saved["factors"])
            terms = tuple(tuple(term) for term in saved["terms"])
            positions = [position for term in terms for position in term]
            if not all(terms) or not all(type(position) is int for position in positions):
                raise ValueError("a term is not a list of positions")
            if set(positions) != set(range(len(factors) - saved.get("beside", 0))):
                raise ValueError("the terms do not match the factors")
            if not isinstance(saved["formula"], str) or not isinstance(saved["intercept"], bool):
                raise ValueError("the formula or the intercept has the wrong type")
            if left.categories is not None:
                raise ValueError("the response is categorical")
            imputer = Imputer.from_json(saved["imputer"]) if "imputer" in saved else None
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            reason = f"{error} is absent" if isinstance(error, KeyError) else str(error)
            raise DataError(
                f"The saved formula is damaged or not allowed ({reason.rstrip('.')}). "
                "Fit the model again."
            ) from None
        return cls(saved["formula"], left, factors, terms, saved["intercept"], imputer)


def fillable(factors: Sequence[Factor], terms: Sequence[Sequence[int]]) -> list[int]:
    """The positions of the formula's own factors that can be imputed."""
    return [i for i in sorted({i for term in terms for i in term}) if factors[i].may_have_gaps]


def _coded(factor: Factor, labels: pd.Categorical) -> tuple[IntArray, FloatArray | None]:
    """The codes, and for an ordered column the ranks. A gap's own category has the middle one."""
    known, order = factor.categories or (), factor.order
    if not order or factor.role != "category":
        shown = next(iter(factor.kinds)) if factor.role == "area" else factor.label
        return match_labels(shown, labels, known, factor.role), None
    every = [*known, *(label for label in order if label not in known)]
    places = [order.index(label) if label in order else len(order) / 2 - 0.5 for label in every]
    codes = match_labels(factor.label, labels, every)
    ranks = np.append(places, len(order) / 2 - 0.5)[codes]
    return np.where(codes < len(known), codes, -1), ranks

"""From a formula and a table to the data that a model is fitted to."""

import ast
from collections.abc import Container, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.responses.bounds import (
    check_bounds,
    find_bounds,
    refuse_outside,
    with_bounds,
)
from dqp_framework._data.responses.censoring import (
    Censoring,
    censoring_columns,
    describe_censoring,
    is_pair,
)
from dqp_framework._data.responses.clusters import (
    Clusters,
    is_automatic,
    read_clusters,
    unused_dates,
)
from dqp_framework._data.responses.recording import Asked, Recording
from dqp_framework._data.responses.response import WHOLE_LINE, Response
from dqp_framework._data.responses.ties import check_resolution, widen_ties
from dqp_framework._data.responses.truncation import limit_columns, read_limits, truncate
from dqp_framework._data.responses.weights import (
    is_relative,
    read_weights,
    warn_unless_counts,
)
from dqp_framework._data.tables.columns import Kind
from dqp_framework._data.tables.conventions import warn_of_repeats
from dqp_framework._data.tables.frames import as_frame
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._data.terms.factors import Factor, Inputs, defined
from dqp_framework._data.terms.formula import Grouping, parse_formula
from dqp_framework._data.terms.imputation import imputes
from dqp_framework._data.terms.missing import HINT, MissingRows
from dqp_framework._data.terms.model_columns import for_model, with_sites
from dqp_framework._data.terms.monotone import Axis, axes_for
from dqp_framework._data.terms.places import find_places
from dqp_framework._data.terms.predictors import Predictors
from dqp_framework._data.terms.schema import Schema, fillable
from dqp_framework._data.terms.special_terms import name_groupings, name_varying, with_roles
from dqp_framework._errors import DataError, DataWarning, data_warnings_withheld, warn


@attrs.frozen(eq=False)
class TrainingData:
    """The validated rows that a model is fitted to.

    Attributes:
        schema: What encodes new rows in the same way.
        predictors: The right side of the formula on the kept rows.
        response: The left side on the kept rows.
        frame: The kept rows of the raw columns that the formula reads, with the input's index.
        dropped: How many rows had missing or infinite values. Rows of weight zero do not count.
        places: The table's columns that look like coordinates or times, in the formula or not.
        groupings: The formula's groups, and the areas of any graph.
        varying: For each slope that varies, its variable and then those that it changes with.
        monotone: The columns along which the quantiles are constrained.
        recording: The arguments that decided the response's intervals, unless a file lacks them.
        clusters: Those that were given; and in a fit, those that it has.
        asked: What else was asked of the automatic choices.
        chances: If they are a sample that favours rare rows, each one's chance of being in it.
    """

    schema: Schema
    predictors: Predictors
    response: Response
    frame: pd.DataFrame
    dropped: int
    places: dict[tuple[str, ...], FloatArray] = attrs.field(factory=dict)
    groupings: tuple[Grouping, ...] = ()
    varying: tuple[tuple[str, ...], ...] = ()
    monotone: tuple[Axis, ...] = ()
    recording: Recording | None = None
    clusters: Clusters | None = None
    asked: Asked = Asked()
    chances: FloatArray | None = None

    @property
    def shares(self) -> FloatArray:
        """How much each row counts in an average over the table."""
        return self.response.weights / (1.0 if self.chances is None else self.chances)

    @property
    def discount(self) -> float:
        """How many rows count as one, since they share noise."""
        return 1.0 if self.clusters is None else self.clusters.discount

    @property
    def discounted(self) -> Response:
        """The response as the likelihood is to weigh it."""
        return attrs.evolve(self.response, weights=self.response.weights / self.discount)

    def in_formula(self) -> "TrainingData":
        """Without the columns that only a dependence reads."""
        schema = self.schema.in_formula()
        frame = self.frame[list(dict.fromkeys(schema.response_columns + schema.columns))]
        return attrs.evolve(
            self, schema=schema, predictors=self.predictors._in_formula(), frame=frame
        )


def prepare(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    weight_kind: str = "frequency",
    censored: Any = None,
    resolution: Any = "auto",
    beside: Sequence[str] | None = None,
    graph: Any = None,
    bounds: Any = None,
    monotone: Any = None,
    spheres: Sequence[Sequence[str | int] | None] = (),
    clusters: Any = None,
    truncated: Any = None,
    missing: Any = "drop",
    sites: Mapping[str, tuple[Sequence[Any], bool]] | None = None,
    sample: bool = False,
) -> TrainingData:
    """Evaluate a formula on a table, leaving out incomplete rows with a warning.

    Args:
        formula: Such as ``"y ~ x + log(z)"``.
        data: A pandas or polars frame, a mapping of arrays or an xarray Dataset.
        weights: A column name or an array: how many rows each row counts for.
        weight_kind: ``"relative"`` if only the weights' ratios mean anything.
        censored: A column name or an array of ``"left"``, ``"right"`` and ``"none"``, or a pair
            ``(lower, upper)`` of them that holds interval ends.
        resolution: The step to which the response was rounded, ``"auto"``, or 0 for exact values.
        beside: The columns that a dependence reads, which need not be in the formula.
        graph: For each column of areas, which of them are neighbours.
        bounds: The ends of the response's support, or ``"auto"`` to look for them.
        monotone: For some columns, 1 if the quantiles rise with them and -1 if they fall.
        spheres: The ``columns`` of each kernel that reads a longitude and a latitude.
        clusters: A column name or an array, or ``"auto"`` to list the dates that might serve.
        truncated: The two limits between which a response had to lie to be in the table.
        missing: ``"impute"`` to keep the rows that lack only predictors.
        sites: For each column that names a kernel's sites: their labels, and whether a part other
            than the dependence reads it.
        sample: Whether the table is a sample of another, whose incomplete rows are counted later.
    """
    step, relative = check_resolution(resolution), is_relative(weight_kind)
    frame, stated = as_frame(data), check_bounds(bounds)
    arguments = [weights, clusters, *(censored if is_pair(censored, frame) else [censored])]
    reserved = {name for name in arguments if isinstance(name, str)} | {*limit_columns(truncated)}
    graphs = read_graphs(graph)
    parsed = parse_formula(formula, (name for name in frame if name not in reserved), graphs)
    if len(frame) == 0:
        raise DataError("The data have no rows. Check the file or the filter that produced them.")

    marks = censoring_columns(censored, frame)
    row_weights = read_weights(weights, frame)
    whole = frame
    if not (positive := row_weights > 0).all():
        frame, row_weights = frame.loc[positive], row_weights[positive]
        marks = [mark.loc[positive] for mark in marks]

    factors = [_response_factor(parsed.response, frame)]
    factors += with_roles([Factor.inspect(each, frame) for each in parsed.factors], parsed, graphs)
    factors = for_model(factors, frame, beside or (), spheres)
    factors, terms = with_sites(factors, parsed.terms, sites or {})
    for position, factor in enumerate(factors):
        if factor.place:
            place, frame = factor.place.settled(frame)
            factors[position] = attrs.evolve(factor, place=place)
    inputs = [_read_response(factors[0], frame), *(factor.read(frame) for factor in factors[1:])]
    end_kind: Kind = factors[0].kinds.get(factors[0].label, "number")
    censoring = Censoring.read(marks, len(frame), end_kind)

    lacking, imputing = MissingRows(len(frame)), imputes(missing)
    filled = {1 + position for position in fillable(factors[1:], terms) if imputing}
    for name, values in inputs[0].items():
        lacking.add(name, ~defined(values) & ~censoring.has_ends)
    lacking.add(" and ".join(str(mark.name) for mark in marks), np.isnan(censoring.sides))
    with_responses = int(lacking.usable.sum())
    for position in sorted({*range(1, len(factors))} - filled):
        lacking.add_inputs(factors[position], inputs[position])
    lacking.hint = HINT * bool(not imputing and lacking.usable.sum() < with_responses)
    factors, (observed, *results) = _learn(factors, inputs, lacking, censoring.has_ends, filled)

    kept = lacking.usable
    size = int(kept.sum())
    results = [values[kept] for values in results]
    right = tuple(map(Factor.with_categories, factors[1:], results))
    schema = Schema(formula, factors[0], right, terms, parsed.intercept)
    schema = schema.with_imputer(results) if imputing else schema
    response = exact = _response(schema.left, observed, censoring, row_weights, kept)
    refuse_outside(exact, stated or WHOLE_LINE, frame.index[kept])
    if not relative:
        warn_unless_counts(response)
    response = widen_ties(response, step, relative)
    positive[positive] = kept
    if (limits := read_limits(truncated, whole, end_kind)) is not None:
        response = truncate(exact, response, limits[:, positive], frame.index[kept])
        stated = stated or WHOLE_LINE  # the values press against the limits, and not a bound
    support = stated or find_bounds(exact, response, piles=step != 0)
    response = with_bounds(exact, response, support, "given" if stated else "detected")
    predictors = schema.assemble(results, size)
    named = name_groupings(parsed, predictors, graphs), name_varying(parsed, predictors)
    if (dropped := len(frame) - size) and not sample:
        message = f"{dropped} of {len(frame)} rows were left out because of {lacking.describe()}."
        warn(message + lacking.hint, DataWarning, stacklevel=2)
    used = list(dict.fromkeys(schema.response_columns + schema.columns))
    warn_of_repeats(data, [*used, *reserved])
    raw, places = frame[used].loc[kept], find_places(frame, kept, schema)
    axes = axes_for(monotone, schema, raw, response.weights)
    recording = Recording(exact.lower < exact.upper, step, relative, stated is None)
    found = read_clusters(clusters, whole, positive)
    asked = Asked(dates=unused_dates(frame, places, used) if is_automatic(clusters) else None)
    rest = (*named, axes, recording, found, asked)
    return TrainingData(schema, predictors, response, raw, dropped, places, *rest)


def _response_factor(expression: Expression, frame: pd.DataFrame) -> Factor:
    with data_warnings_withheld():  # a response is never read as categories
        factor = Factor.inspect(expression, frame)
    if factor.place:
        raise DataError(f"The response {factor.label!r} is a place. Put it on the right of the ~.")
    if isinstance(expression.root, ast.Name) and factor.kinds.get(factor.label) != "duration":
        return Factor(expression, {factor.label: "number"})
    return factor


def _read_response(factor: Factor, frame: pd.DataFrame) -> Inputs:
    try:
        return factor.read(frame)
    except DataError as error:
        raise DataError(f"The response {factor.label!r} must be numeric. {error}") from None


def _learn(
    factors: list[Factor],
    inputs: list[Inputs],
    missing: MissingRows,
    has_ends: BoolArray,
    filled: Container[int],
) -> tuple[list[Factor], list[Any]]:
    """Learn the transforms, the response's first, and evaluate them on every row."""

    def attempt() -> tuple[list[Factor], list[Any]]:
        rows = _enough_rows(missing)
        learned = [factor.learn(x, rows) for factor, x in zip(factors, inputs, strict=True)]
        results = [f.evaluate(x, missing.size) for f, x in zip(learned, inputs, strict=True)]
        if isinstance(results[0], pd.Categorical) or results[0].ndim != 1:
            raise DataError(
                f"The response {learned[0].label!r} must be one numeric column. "
                "Compute such a column first and use its name."
            )
        missing.add_result(learned[0].label, np.where(has_ends, 0.0, results[0]))
        for k in range(1, len(learned)):
            missing.add_result(learned[k].label, results[k], inputs[k] if k in filled else {})
        return learned, results

    complete = missing.usable.sum()
    learned, results = attempt()
    # Rows that an expression made undefined should not shape the other transforms either.
    if missing.usable.sum() < complete and any(factor.states for factor in learned):
        learned, results = attempt()
    _enough_rows(missing)
    return learned, results


def _enough_rows(missing: MissingRows) -> BoolArray:
    usable = missing.usable
    if usable.sum() >= 2:
        return usable
    if usable.all():
        raise DataError("A fit needs at least 2 rows, but the data have 1. Give more rows.")
    left = "Only 1 row is" if usable.any() else "No rows are"
    raise DataError(
        f"{left} left of {missing.size} because of {missing.describe()}, and a fit needs at least "
        "2 rows. Fill in those values, or take the columns out of the formula." + missing.hint
    )


def _response(
    left: Factor, observed: FloatArray, censoring: Censoring, weights: FloatArray, kept: BoolArray
) -> Response:
    values, lower, upper = censoring.intervals(observed, kept)
    if not isinstance(left.expression.root, ast.Name):
        given = observed[kept]
        outside = np.isfinite(given) & ~np.isclose(given, np.clip(given, lower, upper), atol=0)
        if outside.any():
            raise DataError(
                f"{left.label!r} is {given[outside][0]:g} in a row whose censoring interval is "
                f"[{lower[outside][0]:g}, {upper[outside][0]:g}]. Give the ends on the scale of "
                "the formula's left side."
            )
    if values.min() == values.max():
        raise DataError(
            f"The response {left.label!r} is constant: it is {values[0]:g} in every row, and so is "
            "each of its quantiles. Choose a response that varies."
        )
    notes = describe_censoring(lower, upper)
    return Response(left.label, values, lower, upper, weights[kept], notes=notes)

"""The ``monotone`` argument, as a fixed grid along each constrained column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.tables.frames import listed
from dqp_framework._data.terms.factors import Factor, defined
from dqp_framework._data.terms.schema import Schema
from dqp_framework._errors import ModelError

# The points within the data, for so many constrained columns. A query visits their whole product.
_INSIDE = {1: 25, 2: 11, 3: 7, 4: 4}
# If there is no other column, all rows share one grid, which can be finer.
_INSIDE_ALONE = 65
# The points beyond each end, in ranges of the data.
_OUTSIDE = {1: (0.1, 0.4, 1.5, 10.0), 2: (0.3, 3.0), 3: (1.0,), 4: (1.0,)}


class Axis(NamedTuple):
    """The points along one column, in the order in which the quantiles must rise."""

    column: str
    sign: int
    variables: Mapping[str, FloatArray]
    """Each variable that reads the column, at the points. The first is strictly monotone."""
    weights: FloatArray
    """The weight of the rows about each point, which is zero beyond the data."""

    def check(self, columns: tuple[str, ...]) -> None:
        """Raise a built-in error unless its fields fit together, and fit these columns."""
        arrays = np.array([self.weights, *self.variables.values()], dtype=float)
        if not (self.column in columns and self.variables and np.isfinite(arrays).all()):
            raise ValueError("a monotone constraint does not match its formula")

    def describe(self) -> str:
        """A sentence for the fit's notes."""
        return f"No quantile {'falls' if self.sign > 0 else 'rises'} as {self.column} rises."


def axes_for(
    monotone: Any, schema: Schema, frame: pd.DataFrame, weights: FloatArray
) -> tuple[Axis, ...]:
    """An axis for each constrained column of the training rows."""
    signs = {} if monotone is None else monotone
    if not (
        isinstance(signs, Mapping)
        and all(np.ndim(s) == 0 and s in (-1, 0, 1) for s in signs.values())
    ):
        raise ModelError(
            "monotone must map columns to 1, for quantiles that rise with them, or to -1, as in "
            f"{{'age': 1}}; got {monotone!r}."
        )
    columns = schema.in_formula().columns
    if unknown := [name for name in signs if name not in columns]:
        raise ModelError(
            f"monotone names {unknown[0]!r}, which is not among the predictors' columns: "
            f"{listed(columns)}."
        )
    if (count := np.count_nonzero(list(signs.values()))) > len(_INSIDE):
        raise ModelError(f"monotone takes at most {len(_INSIDE)} columns. Leave some out.")
    inside = _INSIDE_ALONE if len(schema.columns) == 1 else _INSIDE.get(int(count), 0)
    return tuple(
        _axis(name, int(sign), schema, frame, weights, inside, np.array(_OUTSIDE[int(count)]))
        for name, sign in signs.items()
        if sign
    )


def _axis(
    name: str,
    sign: int,
    schema: Schema,
    frame: pd.DataFrame,
    weights: FloatArray,
    inside: int,
    outside: FloatArray,
) -> Axis:
    readers = [factor for factor in schema.factors if name in factor.kinds]
    for factor in readers:
        if factor.categories or len(factor.kinds) > 1 or factor.expression.is_offset:
            raise ModelError(
                f"monotone cannot move {name!r} through {factor.label}. It takes a numeric column "
                "that enters by itself, in functions of it alone, or in interactions such as x:z."
            )
    values = readers[0].read(frame)[name]
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    distinct, step = np.unique(values), np.linspace(0, 1, inside)
    low, high = distinct[0], distinct[-1]
    if distinct.size > inside:
        # Halfway between even steps and even numbers of rows.
        ranks = np.searchsorted(np.sort(values), distinct) / values.size
        distinct = np.interp(
            step, (ranks / ranks[-1] + (distinct - low) / (high - low)) / 2, distinct
        )
    beyond = outside * (high - low or 1.0)
    points = np.concatenate([low - beyond[::-1], distinct, high + beyond])
    if low > 0 and not _evaluate(readers, name, points)[1].all():
        points[: beyond.size] = low * np.exp(-2 * outside[::-1])
    variables, kept = _evaluate(readers, name, points)
    points, variables = points[kept], {k: v[kept][::sign] for k, v in variables.items()}
    rulers = [k for k, v in variables.items() if abs(np.sign(np.diff(v)).sum()) == v.size - 1]
    if not rulers:
        raise ModelError(
            f"monotone needs a term that only rises or only falls with {name!r}. Add {name} itself "
            "to the formula."
        )
    nearest = np.rint(np.interp(values, points, np.arange(points.size))).astype(int)
    shares = np.bincount(nearest, weights / weights.sum(), points.size)
    totals = np.where(np.isin(points, distinct), shares + 0.05 / distinct.size, 0.0)
    return Axis(name, sign, {rulers[0]: variables[rulers[0]]} | variables, totals[::sign].copy())


def _evaluate(
    readers: list[Factor], name: str, points: FloatArray
) -> tuple[dict[str, FloatArray], np.ndarray]:
    """The variables at some values of their column, and the values at which all are defined."""
    variables: dict[str, FloatArray] = {}
    for factor in readers:
        variables |= factor.variables(factor.evaluate({name: points}, points.size))
    return variables, defined(np.column_stack(list(variables.values())))

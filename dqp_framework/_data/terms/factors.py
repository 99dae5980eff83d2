"""One expression of a formula, with everything that it learned from the training rows."""

import ast
import copy
import math
from typing import Any, get_args

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.geography.place import AXES, Place, calls_geo
from dqp_framework._data.geography.shapes import holds_shapes, refuse_encoded_shapes
from dqp_framework._data.language.expressions import Evaluator
from dqp_framework._data.language.quoting import quote
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.language.transforms import State
from dqp_framework._data.tables.categories import Role, declared_order, read_labels, used_labels
from dqp_framework._data.tables.columns import Kind, infer_kind, read_numbers
from dqp_framework._data.tables.frames import column

Inputs = dict[str, Any]
"""The columns that a factor reads, as floats or labels."""


def defined(values: Any) -> BoolArray:
    """Mark the rows of floats or labels that are neither missing nor infinite."""
    if isinstance(values, pd.Categorical):
        return ~values.isna()
    finite = np.isfinite(values)
    return finite.all(axis=1) if finite.ndim == 2 else finite


@attrs.frozen
class Factor:
    """An expression, how to read its columns, its transforms' states and its categories."""

    expression: Expression = attrs.field(eq=lambda expression: expression.text)
    kinds: dict[str, Kind]
    states: tuple[State, ...] = ()
    categories: tuple[str, ...] | None = None
    role: Role = "category"
    place: Place | None = None
    """The coordinates that it is made of, or that it is one of."""
    order: tuple[str, ...] | None = None
    """The declared categories of an ordered column, with or without rows."""

    @classmethod
    def inspect(cls, expression: Expression, frame: pd.DataFrame) -> "Factor":
        """Decide how to read the expression's columns. Nothing else is learned yet."""
        match expression.root:
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name()]):
                return cls(expression, {expression.names[0]: "category"})
            case ast.Call() if calls_geo(expression.text):
                return cls._of_place(expression, Place.of_degrees(frame, *expression.names))
            case ast.Name() if expression.label in frame.columns:
                if holds_shapes(series := column(frame, expression.label)):
                    return cls._of_place(expression, Place.of_shapes(series))
                refuse_encoded_shapes(series)
                if order := declared_order(series):
                    return cls(expression, {expression.label: "category"}, order=order)
        names = [name for name in expression.names if name != "pi" or name in frame.columns]
        kinds = {name: infer_kind(column(frame, name), announce=True) for name in names}
        return cls(expression, kinds)

    @classmethod
    def named(cls, name: str, frame: pd.DataFrame) -> "Factor":
        """What an argument names outside the formula: a column, or else ``geo(lon, lat)``."""
        text = name if calls_geo(name) and name not in frame.columns else quote(name)
        return cls.inspect(Expression.parse(text), frame)

    @classmethod
    def _of_place(cls, expression: Expression, place: Place) -> "Factor":
        return cls(expression, dict.fromkeys(place.columns, "number"), place=place)

    @property
    def whole_place(self) -> Place | None:
        """The place that it stands for, if it is ``geo(...)`` or a geometry."""
        return self.place if self.place and tuple(self.kinds) == self.place.columns else None

    @property
    def may_have_gaps(self) -> bool:
        """Whether it can be imputed: an offset, a place and the label of a group or site cannot."""
        return self.role == "category" and not (self.expression.is_offset or self.place)

    @property
    def label(self) -> str:
        """The name shown to users."""
        return self.expression.label

    def read(self, frame: pd.DataFrame) -> Inputs:
        """Read the columns in the way that was decided at the fit."""
        inputs: Inputs = {}
        for name, kind in self.kinds.items():
            series = column(frame, name)
            if kind == "category":
                inputs[name] = read_labels(series, self.categories or ())
            else:
                inputs[name] = read_numbers(series, kind)
        return inputs

    def learn(self, inputs: Inputs, rows: BoolArray) -> "Factor":
        """Return the factor with its transforms' states learned from the marked rows."""
        inputs = {name: x[rows] for name, x in inputs.items()}
        if place := self.whole_place:
            return attrs.evolve(self, states=(place.extent(*inputs.values()),))
        evaluator = Evaluator(self.expression, inputs)
        evaluator.result()
        return attrs.evolve(self, states=tuple(evaluator.states))

    def with_categories(self, values: Any) -> "Factor":
        """Return the factor with the categories among its training values, if it has any."""
        if isinstance(values, pd.Categorical) and self.role not in ("area", "site"):
            return attrs.evolve(self, categories=used_labels(values))
        return self

    def evaluate(self, inputs: Inputs, size: int) -> Any:
        """Return labels, floats or a matrix of floats, missing wherever an input is."""
        values = self._values(inputs, list(self.states))
        if np.ndim(values) == 0:
            return np.full(size, values)
        # Otherwise tanh(inf) or nan**0 would hide a bad input.
        complete = np.logical_and.reduce([defined(x) for x in inputs.values()])
        if not complete.all():
            values = values.copy()
            values[~complete] = np.nan
        return values

    def _values(self, inputs: Inputs, states: list[State]) -> Any:
        if place := self.whole_place:
            return place.variables(inputs[place.x], inputs[place.y], *states)
        return Evaluator(self.expression, inputs, states).result()

    def variables(self, values: FloatArray) -> dict[str, FloatArray]:
        """Its numeric values by the name of each variable that they make."""
        if values.ndim == 2:
            columns = np.ascontiguousarray(values.T)
            parts = AXES[len(columns)] if self.whole_place else range(1, len(columns) + 1)
            return {f"{self.label}[{k}]": own for k, own in zip(parts, columns, strict=True)}
        # A column of this name must not be confused with the constant term.
        return {"`Intercept`" if self.label == "Intercept" else self.label: values}

    def to_json(self) -> dict[str, Any]:
        """Describe the factor in plain JSON."""
        described: dict[str, Any] = {
            "expression": self.expression.text,
            "columns": [[name, kind] for name, kind in self.kinds.items()],
            "states": copy.deepcopy(list(self.states)),
            "categories": None if self.categories is None else list(self.categories),
        }
        described |= {} if self.role == "category" else {"role": self.role}
        described |= {"order": list(self.order)} if self.order else {}
        return described | ({"place": attrs.asdict(self.place)} if self.place else {})

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Factor":
        """Rebuild a factor. A malformed description raises a built-in error."""
        expression = Expression.parse(saved["expression"])
        kinds = dict(saved["columns"])
        place = Place.from_json(saved["place"]) if "place" in saved else None
        names = set(place.columns if place and place.geometry else expression.names)
        if not names - {"pi"} <= set(kinds) <= names:
            raise ValueError(f"the columns of {expression.label!r} do not match it")
        if not all(kind in get_args(Kind) for kind in kinds.values()):
            raise ValueError(f"a column of {expression.label!r} has an unknown kind")
        states = [
            {key: [float(number) for number in numbers] for key, numbers in state.items()}
            for state in saved["states"]
        ]
        if not all(math.isfinite(x) for state in states for xs in state.values() for x in xs):
            raise ValueError(f"the state of {expression.label!r} is not finite")
        labels = saved["categories"]
        if labels is not None and not (
            isinstance(labels, list)
            and all(isinstance(label, str) for label in labels)
            and 0 < len(set(labels)) == len(labels)
        ):
            raise ValueError(f"the categories of {expression.label!r} are not distinct labels")

        if (role := saved.get("role", "category")) not in get_args(Role):
            raise ValueError(f"{expression.label!r} has an unknown role")

        # Evaluating on no rows shows now, not at prediction, whether the parts fit together.
        categories = tuple(labels) if labels else None
        order = tuple(map(str, saved["order"])) if "order" in saved else None
        factor = cls(expression, kinds, tuple(states), categories, role, place, order)
        if calls_geo(expression.text) and not factor.whole_place:
            raise ValueError(f"{expression.label!r} has no place")
        empty = factor.read(pd.DataFrame(columns=list(kinds), dtype=object))
        trial = copy.deepcopy(states)
        is_categorical = isinstance(factor._values(empty, trial), pd.Categorical)
        if trial != states or is_categorical != (labels is not None):
            raise ValueError(f"what was learned for {expression.label!r} does not match it")
        return factor

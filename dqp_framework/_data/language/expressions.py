"""Evaluation of whitelisted expressions. All arithmetic is in floats, so none can hang."""

import ast
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.language.syntax import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    Expression,
    function_name,
    unsupported,
)
from dqp_framework._data.language.transforms import TRANSFORMS, State
from dqp_framework._data.tables.categories import read_labels
from dqp_framework._data.tables.frames import listed
from dqp_framework._errors import DataError


def evaluate(expression: str, values: Mapping[str, FloatArray | float]) -> FloatArray:
    """Evaluate a stateless expression, such as ``"(depth + 5)**2 * exp(x)"``, on named values."""
    parsed = Expression.parse(expression)
    for name in parsed.names:
        if name not in values and name != "pi":
            raise DataError(f"{expression!r} uses the unknown name {name!r}. Use {listed(values)}.")
    if any(function_name(node) in (*TRANSFORMS, "C", "geo") for node in ast.walk(parsed.root)):
        raise unsupported(expression, "transforms that learn from data are not allowed here")
    arrays = {n: np.asarray(values[n], dtype=np.float64) for n in parsed.names if n in values}
    return np.array(Evaluator(parsed, arrays).numbers(), dtype=np.float64)


@attrs.define
class Evaluator:
    """One evaluation of an expression on columns, each an array of floats or of labels."""

    expression: Expression
    columns: Mapping[str, Any]
    states: list[State] = attrs.field(factory=list)
    """One state per transform, in order of evaluation. Those not given are learned and added."""
    _transforms_seen: int = attrs.field(default=0, init=False)

    def result(self) -> Any:
        """Return floats (a matrix for ``poly`` and ``bs``) or a ``pandas.Categorical``."""
        # Rows where a function is undefined come out as NaN, and the caller reports them.
        with np.errstate(all="ignore"):
            try:
                value = self._visit(self.expression.root)
            except OverflowError:
                raise self._error("a number in it is too large") from None
        if isinstance(value, str):
            raise self._error("it is quoted text (put a column name in `backticks`)")
        return value

    def numbers(self) -> Any:
        """Return the result, which must not be labels."""
        return self._require_numbers(self.result(), self.expression.root)

    def _visit(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=int(number) | float(number)):
                return np.float64(number)
            case ast.Name():
                name = self.expression.aliases.name(node.id)
                return self.columns.get(name, np.float64(np.pi))
            case ast.Attribute():
                return np.float64(np.pi)
            case ast.UnaryOp():
                return OPERATORS[type(node.op)](self._operand(node.operand))
            case ast.BinOp():
                return OPERATORS[type(node.op)](self._operand(node.left), self._operand(node.right))
            case ast.Compare():
                result = np.float64(1)
                sides = [self._single(side) for side in (node.left, *node.comparators)]
                for op, left, right in zip(node.ops, sides, sides[1:], strict=False):
                    result = result * self._compare(op, left, right)
                return result
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _call(self, node: ast.Call) -> Any:
        name = function_name(node)
        assert name is not None
        if name in FUNCTIONS:
            return FUNCTIONS[name](*map(self._operand, node.args))
        value = self._single(node.args[0])
        if np.ndim(value) == 0:
            raise self._error(f"{name}() needs a column")
        if name == "C":
            return value if isinstance(value, pd.Categorical) else read_labels(pd.Series(value))
        return self._transform(name, self._require_numbers(value, node.args[0]), node)

    def _transform(self, name: str, x: FloatArray, node: ast.Call) -> FloatArray:
        if self._transforms_seen == len(self.states):
            self.states.append({})
        state = self.states[self._transforms_seen]
        self._transforms_seen += 1
        finite = np.isfinite(x)
        if not state and x.size and not finite.any():
            return np.full(x.shape, np.nan)
        try:
            options = [self._option(option) for option in node.args[1:]]
            named = {str(option.arg): self._option(option.value) for option in node.keywords}
        except (ValueError, TypeError):
            raise self._error(f"the options of {name}() must be plain numbers") from None
        try:
            values = TRANSFORMS[name](x[finite], state, *options, **named)
        except (ValueError, TypeError, LookupError, ZeroDivisionError) as error:
            raise self._error(str(error).rstrip(".")) from None
        result = np.full((x.size, *values.shape[1:]), np.nan)
        result[finite] = values
        return result

    def _option(self, node: ast.expr) -> Any:
        """A literal, or a product or ratio of constants such as ``2 * pi``."""
        match node:
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                sides = (float(self._option(side)) for side in (node.left, node.right))
                return float(OPERATORS[type(node.op)](*sides))
            case ast.Name(id="pi") | ast.Attribute(attr="pi"):
                return np.pi
        return ast.literal_eval(node)

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(left, str):
            left, right = right, left
        is_equality = isinstance(op, ast.Eq | ast.NotEq)
        if isinstance(left, pd.Categorical) and isinstance(right, str) and is_equality:
            outcome = (left == right.strip()) == isinstance(op, ast.Eq)
            return np.where(left.isna(), np.nan, outcome)
        if any(isinstance(side, str | pd.Categorical) for side in (left, right)):
            raise self._error("text can be compared only with a categorical column, by == or !=")
        outcome = COMPARISONS[type(op)](left, right)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, outcome)

    def _single(self, node: ast.expr) -> Any:
        if (name := function_name(node)) in ("poly", "bs", "cyclic"):
            raise self._error(f"{name}() gives several columns, so nothing can be applied to it")
        return self._visit(node)

    def _operand(self, node: ast.expr) -> Any:
        return self._require_numbers(self._single(node), node)

    def _require_numbers(self, value: Any, node: ast.expr) -> Any:
        if isinstance(value, str | pd.Categorical):
            part = self.expression.aliases.restore(ast.unparse(node))
            raise self._error(f"{part} holds text or categories where numbers are needed")
        return value

    def _error(self, reason: str) -> DataError:
        return unsupported(self.expression.text, reason)

"""The expressions that a formula may hold: a whitelist, since a formula can come from a file."""

import ast
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from dqp_framework._data.language.quoting import Aliases
from dqp_framework._data.language.transforms import TRANSFORMS
from dqp_framework._errors import DataError

FUNCTIONS: dict[str, np.ufunc] = {
    "I": np.positive,
    "offset": np.positive,
    **{
        name: getattr(np, name)
        for group in (
            ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs"),
            ("sin", "cos", "tan", "tanh", "minimum", "maximum"),
        )
        for name in group
    },
}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
COMPARISONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_MAX_LENGTH = 5000
_MAX_DEPTH = 100


@attrs.frozen(eq=False)
class Expression:
    """A parsed expression that holds only whitelisted syntax."""

    root: ast.expr
    aliases: Aliases
    names: tuple[str, ...]
    """The columns and constants that it refers to, in order of appearance."""

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse and check an expression without evaluating any of it."""
        aliases = Aliases()
        if len(text) > _MAX_LENGTH:
            raise unsupported(text[:40] + "...", f"the limit is {_MAX_LENGTH:,} characters")
        try:
            root = ast.parse(aliases.hide(text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise unsupported(
                text, "it is not a valid expression (put a name with spaces in `backticks`)"
            ) from None
        names = dict.fromkeys(aliases.name(name) for name in _checked_names(root, text, 0))
        return cls(root, aliases, tuple(names))

    @property
    def text(self) -> str:
        """The standard spelling, which :meth:`parse` accepts."""
        return self.aliases.restore(ast.unparse(self.root))

    @property
    def is_offset(self) -> bool:
        """Whether it is ``offset(...)``."""
        return function_name(self.root) == "offset"

    @property
    def label(self) -> str:
        """The name shown to users: a plain column has no backticks."""
        return self.names[0] if isinstance(self.root, ast.Name) else self.text


def function_name(node: ast.AST) -> str | None:
    """Return the name of the whitelisted function that a node calls, if it calls one."""
    match node:
        case ast.Call(func=ast.Name(id=name)) if name in (*FUNCTIONS, *TRANSFORMS, "C", "geo"):
            return name
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)) if name in FUNCTIONS:
            return name
    return None


def unsupported(text: str, reason: str) -> DataError:
    """Build the error for an expression that cannot be evaluated."""
    return DataError(
        f"Cannot use {text!r} in a formula: {reason}. Compute the column first and use its name."
    )


def _checked_names(node: ast.expr, text: str, depth: int) -> Iterator[str]:
    if depth > _MAX_DEPTH:
        raise unsupported(text, f"the limit is {_MAX_DEPTH} levels of nesting")
    if isinstance(node, ast.Name):
        yield node.id
    if depth and function_name(node) == "offset":
        raise unsupported(text, "offset() must stand alone, as in y ~ x + offset(log(e))")
    if function_name(node) == "geo" and (depth or not _takes_two_columns(node)):
        raise DataError(
            f"Cannot use {text!r} in a formula: geo() takes two columns, the longitude and then "
            "the latitude, and nothing can be applied to it. Write y ~ x + geo(lon, lat)."
        )
    for operand in _operands(node, text):
        yield from _checked_names(operand, text, depth + 1)


def _takes_two_columns(call: ast.expr) -> bool:
    match call:
        case ast.Call(args=[ast.Name(id=first), ast.Name(id=second)], keywords=[]):
            return first != second
    return False


def _operands(node: ast.expr, text: str) -> list[ast.expr]:
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            return []
        case ast.Attribute(value=ast.Name(id="np"), attr="pi"):
            return []
        case ast.UnaryOp() if type(node.op) in OPERATORS:
            return [node.operand]
        case ast.BinOp() if type(node.op) in OPERATORS:
            return [node.left, node.right]
        case ast.BinOp(op=ast.BitXor()):
            raise unsupported(text, "a power is written ** and not ^")
        case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
            return [node.left, *node.comparators]
        case ast.Call() if (name := function_name(node)) is not None:
            # A transform's further arguments are literal options, which it checks itself.
            if name in TRANSFORMS and node.args:
                return node.args[:1]
            count = FUNCTIONS[name].nin if name in FUNCTIONS else 1 + (name == "geo")
            if len(node.args) != count or node.keywords:
                raise unsupported(text, f"{name}() takes {count} unnamed argument(s)")
            return node.args
    known = ", ".join([*FUNCTIONS, "C", *TRANSFORMS, "geo"])
    raise unsupported(text, f"only arithmetic, comparisons and the functions {known} are allowed")

"""Multiplying out a formula's operators.

formulaic parses the text. Its own expansion lists every tuple of a product before it drops the
repeats, so it could not stop at the limit.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from dqp_framework._errors import DataError

MAX_TERMS = 100_000
_MAX_ORDER = 4

Terms = dict[frozenset[str], tuple[str, ...]]
"""Each term's factors, in the order in which they were first written."""


def expand(text: str, columns: Sequence[str]) -> tuple[list[tuple[str, ...]], set[str]]:
    """The terms of a right side, in which ``.`` is ``columns``; and which factors are literals.

    It raises ``OverflowError`` as soon as there are too many.
    """
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    root: Any = parser.get_ast(f"_response_ ~ {text}")
    # A long sum is too deep a tree for recursion.
    nodes, pending = [], [root.args[1]]
    while pending:
        nodes.append(node := pending.pop())
        pending += getattr(node, "args", ())
    stack: list[Terms] = []
    literals = set()
    for node in reversed(nodes):
        if not hasattr(node, "args"):
            literals |= {node.token} if node.kind.value == "value" else set()
            stack.append(_added({}, [(node.token,)]))
        elif not node.args:
            stack.append(_added({}, ((name,) for name in columns)))
        else:
            right, left = stack.pop(), stack.pop() if node.args[1:] else {}
            stack.append(_apply(node.operator.symbol, left, right))
    return list(stack[0].values()), literals


def too_many_terms(formula: str) -> DataError:
    """The error for a formula that is past the limit."""
    return DataError(
        f"The formula {formula!r} expands to more than the limit of {MAX_TERMS:,} terms. "
        "Use fewer interactions or smaller bases."
    )


def _apply(symbol: str, left: Terms, right: Terms) -> Terms:
    match symbol:
        case "+":
            return _added(left, right.values())
        case "-":
            return {key: term for key, term in left.items() if key not in right}
        case ":":
            return _crossed({}, left, right)
        case "*":
            return _crossed(_added(dict(left), right.values()), left, right)
        case "/" if left:
            return _crossed(left, _added({}, [tuple(itertools.chain(*left.values()))]), right)
        case "in":
            return _apply("/", right, left)
        case "**" | "^":
            order = "+".join(map(":".join, right.values()))
            if not (order.isdigit() and 0 < int(order) <= _MAX_ORDER):
                raise ValueError(
                    f"** crosses terms, up to order {_MAX_ORDER}; for a power, write I(x**{order})"
                )
            terms = left
            for _ in range(int(order) - 1):
                terms = _crossed({}, terms, left)
            return terms
    raise ValueError(f"its {symbol} is out of place")


def _crossed(terms: Terms, left: Terms, right: Terms) -> Terms:
    return _added(terms, (first + second for first in left.values() for second in right.values()))


def _added(terms: Terms, more: Iterable[tuple[str, ...]]) -> Terms:
    for term in more:
        if (key := frozenset(term)) not in terms:
            terms[key] = term if len(term) == len(key) else tuple(dict.fromkeys(term))
            if len(terms) > MAX_TERMS:
                raise OverflowError
    return terms

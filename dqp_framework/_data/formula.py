"""Splitting a formula into its response, its factors and its terms."""

import itertools
from collections.abc import Iterable
from typing import Any

import attrs

from dqp_framework._data.quoting import Aliases
from dqp_framework._data.syntax import Expression
from dqp_framework._errors import DataError

# formulaic expands (a + b + ...)**k by listing every k-tuple.
_MAX_INTERACTION_POWER = 4


@attrs.frozen(eq=False)
class ParsedFormula:
    """A formula's parts. A term lists positions in ``factors``; main effects come first."""

    response: Expression
    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool


def parse_formula(formula: str, columns: Iterable[str]) -> ParsedFormula:
    """Parse a formula, in which ``.`` stands for the ``columns`` not on the left side."""
    if not isinstance(formula, str):
        raise DataError(f"formula must be text such as 'y ~ x', got {type(formula).__name__}.")
    aliases = Aliases()
    left, tilde, right = aliases.hide(formula).partition("~")
    if not (left.strip() and tilde and right.strip()):
        raise _unreadable(formula, "it needs a response, a ~ and predictors (or 1 for none)")
    response = Expression.parse(aliases.restore(left).strip())
    others = [aliases.alias(name) for name in columns if name and name not in response.names]

    positions: dict[str, int] = {}
    terms = []
    intercept = False
    for term in _expand(right, others, formula, aliases):
        literals = [f.expr for f in term.factors if f.eval_method.value == "literal"]
        if literals == ["1"] and len(term.factors) == 1:
            intercept = True
        elif literals:
            raise _unreadable(formula, "arithmetic belongs inside I(), as in I(2 * x)")
        else:
            texts = [aliases.restore(factor.expr) for factor in term.factors]
            terms.append(tuple(positions.setdefault(text, len(positions)) for text in texts))
    factors = tuple(Expression.parse(text) for text in positions)
    return ParsedFormula(response, factors, tuple(sorted(terms, key=len)), intercept)


def _expand(right: str, columns: list[str], formula: str, aliases: Aliases) -> list[Any]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    context = {"__formulaic_variables_available__": columns}
    try:
        tokens = [token.token for token in tokenize(right) if token.token != "("]
        for operator, power in itertools.pairwise(tokens):
            if operator in ("**", "^") and power.isdigit() and int(power) > _MAX_INTERACTION_POWER:
                raise ValueError(
                    f"** crosses terms, up to order {_MAX_INTERACTION_POWER}; "
                    f"for a power, write I(x**{power})"
                )
        parsed: Any = parser.get_terms(f"_response_ ~ {right}", context=context)
        return list(parsed.rhs)
    except (
        FormulaicError,
        SyntaxError,
        ValueError,
        TypeError,
        AttributeError,
        StopIteration,
        RecursionError,
    ) as error:
        # The later lines of formulaic's message repeat the formula with terminal colours.
        reason = aliases.restore(str(error).partition("\n")[0].rstrip("."))
        raise _unreadable(formula, reason or "its syntax is wrong") from None


def _unreadable(formula: str, reason: str) -> DataError:
    return DataError(
        f"Cannot read the formula {formula!r}: {reason}. A formula looks like 'y ~ x + log(z)', "
        "with `backticks` around names that hold spaces or symbols."
    )

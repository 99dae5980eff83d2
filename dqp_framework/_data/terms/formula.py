"""Splitting a formula into its response, its factors and its terms."""

import ast
import itertools
import math
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import attrs

from dqp_framework._data.geography.place import calls_geo
from dqp_framework._data.language.expansion import MAX_TERMS, expand, too_many_terms
from dqp_framework._data.language.quoting import Aliases, quote
from dqp_framework._data.language.syntax import Expression, function_name
from dqp_framework._data.language.transforms import MAX_COLUMNS
from dqp_framework._errors import DataError

_LONG = 200
_BRACKETS = re.compile(r"""[()]|\|\|?|"[^"]*"|'[^']*'""")
_STAND_IN = "_bracketed_group_"

Texts = tuple[str, ...]


class Grouping(NamedTuple):
    """A term such as ``(1 + t | g)``, in the names of its variables."""

    by: Texts
    """The categorical variables whose combinations are the groups."""
    terms: tuple[Texts, ...] = ()
    """The terms, besides the intercept, whose coefficients vary with the group."""
    intercept: bool = True
    correlated: bool = True
    edges: Any = None
    """For areas, the pairs of categories that are neighbours, as positions."""


@attrs.frozen(eq=False)
class ParsedFormula:
    """A formula's parts. A term lists positions in ``factors``; main effects come first.

    The factors that are in some term come before those that only the groups read.
    """

    response: Expression
    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool
    groupings: tuple[Grouping, ...] = ()
    varying: tuple[Texts, ...] = ()
    """The arguments of each ``varying(...)``. Each of them is a term too."""


def parse_formula(
    formula: str, columns: Iterable[str], areas: Collection[str] = ()
) -> ParsedFormula:
    """Parse a formula, in which ``.`` stands for the ``columns`` that it has no other use for.

    The columns in ``areas`` are categorical and group the rows, whether or not it names them.
    """
    if not isinstance(formula, str):
        raise DataError(f"formula must be text such as 'y ~ x', got {type(formula).__name__}.")
    reader = _Reader(formula, areas)
    left, tilde, right = reader.aliases.hide(formula).partition("~")
    if not (left.strip() and tilde and right.strip()):
        raise reader.unreadable("it needs a response, a ~ and predictors (or 1 for none)")
    response = Expression.parse(reader.aliases.restore(left).strip())
    right, written = reader.take_groupings(right)
    named = set(itertools.chain(*(found := reader.terms(right, ["_"]))[0]))
    special = [text for text in named if _is_offset(text) or calls_geo(text)]
    special += [text for grouping in written.values() for text in grouping.by]
    used = {*response.names, *(name for text in special for name in Expression.parse(text).names)}
    others = [name for name in columns if name and name not in used]
    terms, intercept = reader.terms(right, others) if "." in right else found
    groupings = [written[term[0]] for term in terms if term[0] in written]
    labels = [text for grouping in groupings for text in grouping.by]
    slopes = [term for grouping in groupings for term in grouping.terms]
    crossed = set(itertools.chain(*slopes, *(term for term in terms if term[1:])))
    if any(map(_stands_alone, crossed)):
        raise reader.unreadable("(1 | g), offset() and varying() can only be added to other terms")
    varying = {term: reader.arguments(term[0]) for term in terms if _is_varying(term[0])}
    terms = [term for term in terms if term[0] not in written and term not in varying]
    terms = list(dict.fromkeys([*terms, *((text,) for text in itertools.chain(*varying.values()))]))
    texts = list(dict.fromkeys(itertools.chain(*terms, *slopes, labels, map(as_labels, areas))))
    factors = tuple(map(Expression.parse, texts))
    widths = {text: _stated_width(factor) for text, factor in zip(texts, factors, strict=True)}
    if sum(math.prod(map(widths.__getitem__, term)) for term in terms) > MAX_TERMS:
        raise too_many_terms(formula)
    positions = {text: position for position, text in enumerate(texts)}
    return ParsedFormula(
        response,
        factors,
        tuple(tuple(map(positions.__getitem__, term)) for term in sorted(terms, key=len)),
        intercept,
        tuple(groupings),
        tuple(varying.values()),
    )


def as_labels(name: str) -> str:
    """The expression that reads a column as categories."""
    return f"C({quote(name)})"


@attrs.frozen
class _Reader:
    """Reads parts of one formula, in which column names are hidden, into standard spellings."""

    formula: str
    areas: Collection[str]
    aliases: Aliases = attrs.field(factory=Aliases)

    def take_groupings(self, text: str) -> tuple[str, dict[str, Grouping]]:
        """The text with a stand-in for each term such as ``(1 | g)``, and what each stands for."""
        opened: list[int] = []
        bar, found = None, []
        for match in _BRACKETS.finditer(text):
            if match[0] == "(":
                opened.append(match.start())
            elif match[0].startswith("|"):
                if bar or len(opened) != 1 or re.search(r"\w\s*$", text[: opened[0]]):
                    raise self.unreadable("a group is written in brackets, as in y ~ x + (1 | g)")
                bar = match
            elif match[0] == ")" and opened:
                start = opened.pop()
                if bar and not opened:
                    sides = text[start + 1 : bar.start()], text[bar.end() : match.start()]
                    found.append((start, match.end(), self._groupings(*sides, bar[0] == "|")))
                    bar = None
        distinct = dict.fromkeys(each for *_, some in found for each in some)
        names = {each: f"{_STAND_IN}{number}" for number, each in enumerate(distinct)}
        for start, end, some in reversed(found):
            text = f"{text[:start]} ({' + '.join(names[each] for each in some)}) {text[end:]}"
        return text, {name: each for each, name in names.items()}

    def _groupings(self, left: str, right: str, correlated: bool) -> list[Grouping]:
        terms, intercept = self.terms(left, [])
        labels = self.terms(right, [])[0]
        if not (left.strip() and (terms or intercept) and labels):
            raise self.unreadable("a group needs effects and a column, as in (1 + t | g)")
        terms.sort(key=len)
        return [
            Grouping(tuple(map(_categorical, by)), tuple(terms), intercept, correlated)
            for by in labels
        ]

    def terms(self, text: str, columns: list[str]) -> tuple[list[Texts], bool]:
        """The terms but for the intercept, and whether there is one."""
        found, literals = self._expand(text, list(map(self.aliases.alias, columns)))
        terms = [term for term in found if term != ("1",)]
        if literals.intersection(factors := dict.fromkeys(itertools.chain(*terms))):
            raise self.unreadable("arithmetic belongs inside I(), as in I(2 * x)")
        spelt = {factor: self._spelt(factor) for factor in factors}.__getitem__
        return list(dict.fromkeys(tuple(map(spelt, term)) for term in terms)), ("1",) in found

    def arguments(self, text: str) -> Texts:
        """Those of ``varying(...)``."""
        call: Any = ast.parse(text, mode="eval").body
        plain = isinstance(call, ast.Call) and not call.keywords
        texts = tuple(self._spelt(ast.unparse(part)) for part in (call.args if plain else ()))
        if len(set(texts)) < max(len(texts), 2) or any(map(_stands_alone, texts)):
            raise self.unreadable(
                "varying() takes a predictor and then the others that its slope changes with, as "
                "in varying(size, east, north)"
            )
        return texts

    def _spelt(self, text: str) -> str:
        if _is_varying(text):
            return text
        expression = Expression.parse(self.aliases.restore(text))
        is_area = isinstance(expression.root, ast.Name) and expression.label in self.areas
        return as_labels(expression.label) if is_area else expression.text

    def _expand(self, text: str, columns: list[str]) -> tuple[list[Texts], set[str]]:
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos import tokenize

        try:
            # formulaic would fail on a huge expression without saying that there is a limit.
            for token in tokenize(text):
                if len(token.token) > _LONG and token.kind is token.Kind.PYTHON:
                    self._spelt(token.token)
            return expand(text, columns)
        except DataError:
            raise
        except OverflowError:
            raise too_many_terms(self.formula) from None
        except (
            FormulaicError,
            SyntaxError,
            ValueError,
            TypeError,
            AttributeError,
            IndexError,
            RecursionError,
        ) as error:
            # The later lines of formulaic's message repeat the formula with terminal colours.
            reason = self.aliases.restore(str(error).partition("\n")[0].rstrip("."))
            raise self.unreadable(reason or "its syntax is wrong") from None

    def unreadable(self, reason: str) -> DataError:
        return DataError(
            f"Cannot read the formula {self.formula!r}: {reason}. A formula looks like "
            "'y ~ x + log(z)', with `backticks` around names that hold spaces or symbols."
        )


def _stated_width(factor: Expression) -> int:
    """How many columns a basis is asked for, which is known before any row is evaluated."""
    if isinstance(call := factor.root, ast.Call) and function_name(call) in ("bs", "poly"):
        name = "df" if function_name(call) == "bs" else "degree"
        for option in (*call.args[1:2], *(own.value for own in call.keywords if own.arg == name)):
            # A larger number is refused for its own sake.
            if isinstance(option, ast.Constant) and option.value in range(1, MAX_COLUMNS + 1):
                return int(option.value)  # type: ignore[arg-type]
    return 1


def _is_offset(text: str) -> bool:
    return text.startswith("offset(")


def _is_varying(text: str) -> bool:
    return text.startswith("varying(")


def _stands_alone(text: str) -> bool:
    return _STAND_IN in text or _is_offset(text) or _is_varying(text)


def _categorical(text: str) -> str:
    return text if text.startswith("C(") else f"C({text})"

"""Column names that are not Python identifiers, hidden from the parsers behind aliases."""

import keyword
import re

import attrs

_WORD = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])(?P<word>{_WORD})(?P<call>\s*\()?"""
)
_ALIAS = re.compile(r"\b_column_\d+_\b")
_SYNTAX = frozenset({"True", "False", "None", "in", "np.pi"})


def quote(name: str) -> str:
    """Spell a column name as a formula would."""
    return name if re.fullmatch(_WORD, name) and name not in _SYNTAX else f"`{name}`"


@attrs.define
class Aliases:
    """A two-way table between column names and identifiers that any parser accepts.

    Besides names in backticks it covers ``Sepal.Length``, keywords such as ``yield``, and letters
    such as ``µ`` that Python would silently normalise to others.
    """

    _names: dict[str, str] = attrs.field(factory=dict, init=False)
    _aliases: dict[str, str] = attrs.field(factory=dict, init=False)

    def alias(self, name: str) -> str:
        """Return the identifier that stands for a column."""
        plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        if plain and not _ALIAS.fullmatch(name):
            return name
        alias = self._aliases.setdefault(name, f"_column_{len(self._aliases)}_")
        self._names[alias] = name
        return alias

    def name(self, alias: str) -> str:
        """Return the column that an identifier stands for."""
        return self._names.get(alias, alias)

    def hide(self, text: str) -> str:
        """Replace the column names in formula text by their identifiers."""

        def replace(match: re.Match[str]) -> str:
            if match["quoted"]:
                return f" {self.alias(match['quoted'])} "
            if match["word"] and not match["call"] and match["word"] not in _SYNTAX:
                return self.alias(match["word"])
            return match[0]

        return _TOKEN.sub(replace, text)

    def restore(self, text: str) -> str:
        """Undo :meth:`hide`."""
        return _ALIAS.sub(lambda match: quote(self.name(match[0])), text)

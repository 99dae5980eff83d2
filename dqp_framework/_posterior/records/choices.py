"""The record of what a fit chose for itself."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

WILD = "wild values"


class Choice(NamedTuple):
    """One automatic choice."""

    name: str
    taken: str
    reason: str
    """What the scores measure, or why nothing else was tried."""
    scores: Mapping[str, float] = {}
    """By alternative."""

    def describe(self) -> str:
        """In a line."""
        scores = ", ".join(f"{name} {score:.3g}" for name, score in self.scores.items())
        return f"{self.taken} ({self.reason}{': ' * bool(scores)}{scores})"


def choices_table(choices: Iterable[Choice]) -> pd.DataFrame:
    """See :attr:`Fit.choices`."""
    rows = [(each.name, each.taken, dict(each.scores), each.reason) for each in choices]
    return pd.DataFrame(rows, columns=["choice", "taken", "scores", "reason"]).set_index("choice")

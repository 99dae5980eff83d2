"""``dqp plugins``."""

import argparse
import inspect
import re
import warnings

from dqp_framework._cli.arguments import PARTS
from dqp_framework._errors import DQPWarning
from dqp_framework._registry import Registration, components, registry


def run(_arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DQPWarning)  # the problems are listed below
        found = registry()
    # The kinds that 'dqp fit' has options for come first.
    entries = sorted(components(), key=lambda e: (*PARTS, e.kind).index(e.kind))
    rows = [("KIND", "NAME", "PROVIDER", "DESCRIPTION")]
    rows += [(entry.kind, entry.name, entry.provider, _description(entry)) for entry in entries]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for title, sentences in (("Problems", found.problems), ("Clashes", found.clashes())):
        if sentences:
            print(f"\n{title}:", *sentences, sep="\n  ")


def _description(entry: Registration) -> str:
    """The first sentence of the class's own docstring, without its markup."""
    paragraph = inspect.cleandoc(entry.component.__doc__ or "").partition("\n\n")[0]
    sentence = re.split(r"(?<=\.)\s", " ".join(paragraph.split()))[0]
    return re.sub(r":\w+:(?=`)|`", "", sentence)

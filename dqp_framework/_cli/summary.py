"""``dqp summary``."""

import argparse

from dqp_framework._fit import Fit
from dqp_framework._loading import load


def run(arguments: argparse.Namespace) -> None:
    print(describe(load(arguments.fit)))


def describe(fit: Fit) -> str:
    """The fit and its whole summary table."""
    return f"{fit!r}\n\n{fit.summary()!r}"

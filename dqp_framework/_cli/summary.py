"""``dqp summary``."""

import argparse

from dqp_framework._posterior.fit import Fit
from dqp_framework._storage.fits import load


def run(arguments: argparse.Namespace) -> None:
    print(describe(load(arguments.fit)))


def describe(fit: Fit) -> str:
    """The fit and its whole summary table."""
    return f"{fit!r}\n\n{fit.summary()!r}"

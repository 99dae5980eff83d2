"""``dqp demo``."""

import argparse
import sys

import dqp_framework as dqp
from dqp_framework._cli.fit import save_and_describe
from dqp_framework._cli.paths import check_output
from dqp_framework._cli.plot import draw
from dqp_framework._storage.paths import expanded


def run(arguments: argparse.Namespace) -> None:
    folder = expanded(arguments.output)
    folder.mkdir(parents=True, exist_ok=True)
    saved, figure = str(folder / "engel.nc"), str(folder / "engel.png")
    check_output(saved)
    print(
        "Fitting food expenditure against income for Engel's 235 households.\n"
        "The first fit after installing also compiles the samplers, and takes longer.\n",
        flush=True,
    )
    fit = dqp.fit(
        "foodexp ~ income", dqp.datasets.engel(), seed=arguments.seed, progress=sys.stderr.isatty()
    )
    save_and_describe(fit, saved)
    draw(fit, "curves", figure)

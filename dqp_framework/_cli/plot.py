"""``dqp plot``."""

import argparse
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase

from dqp_framework._cli.paths import check_output
from dqp_framework._errors import StorageError
from dqp_framework._fit import Fit
from dqp_framework._loading import load
from dqp_framework._storage.paths import expanded


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output or f"{Path(arguments.fit).stem}-{arguments.figure}.png"
    check_output(output, arguments.fit)
    if Path(output).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise StorageError(f"Cannot tell the format of {output}. End it in .png, .pdf or .svg.")
    draw(load(arguments.fit), arguments.figure, output)


def draw(fit: Fit, name: str, path: str) -> None:
    """Write one of the fit's figures to a file, with no need of a display."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = np.ravel(getattr(fit.plot, name)())[0].figure
    figure.savefig(expanded(path), dpi=150, bbox_inches="tight")
    pyplot.close(figure)
    print(f"Wrote {path}")

"""The commands and their options. Each command runs in the module of its name."""

import argparse
from collections.abc import Callable, Sequence

from dqp_framework._version import __version__

PARTS = (
    "layout",
    "process",
    "split",
    "fill",
    "response",
    "trend",
    "scale",
    "dependence",
    "tilt",
    "sampler",
)
FIGURES = (
    "curves",
    "slopes",
    "densities",
    "effect",
    "effects",
    "surface",
    "slope_surface",
    "exceedance",
    "importance",
    "calibration",
    "trace",
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read the arguments, or exit with the usage."""
    parser = argparse.ArgumentParser(
        prog="dqp",
        description="Bayesian quantile regression whose curves bend and never cross.",
        epilog="Start with 'dqp demo'. For a command's options: 'dqp COMMAND --help'.",
    )
    parser.add_argument("--version", action="version", version=f"dqp {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose, declare in (
        ("demo", "fit the bundled Engel data; write the fit and a figure", _demo),
        ("fit", "fit a model to a data file and save it", _fit),
        ("predict", "write a saved fit's quantiles as CSV, Parquet or netCDF", _predict),
        ("score", "write how well a saved fit predicts some rows, as CSV", _score),
        ("summary", "describe a saved fit", _saved_fit),
        ("plot", "draw a figure of a saved fit", _plot),
        ("plugins", "list the components, their providers and any broken plug-ins", None),
    ):
        # An abbreviation that works today would stop a later release from adding an option.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(command=name)
        if declare:
            declare(command)
    if argv and argv[0] in commands.choices:
        # Only this way may an optional positional argument come after an option.
        command = commands.choices[argv[0]]
        arguments, extra = command.parse_known_intermixed_args(argv[1:])
        if extra:
            unquoted = argv[0] == "fit" and not any(word.startswith("--") for word in extra)
            hint = ". Put the formula in quotes, as in 'y ~ x + z'" * unquoted
            command.error(f"unrecognized arguments: {' '.join(extra)}{hint}")
        return arguments
    return parser.parse_args(argv or ["--help"])


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default=".", metavar="FOLDER", help="for engel.nc and engel.png (.)"
    )
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="the random seed (1)")


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a CSV, TSV, xlsx, Parquet, GeoPackage or GeoJSON file, or a folder of Parquet files",
    )
    parser.add_argument("formula", metavar="FORMULA", help="in quotes, such as 'y ~ x + log(z)'")
    parser.add_argument("-o", "--output", required=True, metavar="FIT.nc", help="the file to write")
    parser.add_argument("--no-data", action="store_true", help="save without the training rows")
    _levels(parser, "the levels to report by default (the layout's)")

    add = parser.add_argument_group("the response").add_argument
    _weights_and_censoring(add)
    add(
        "--weight-kind",
        choices=("frequency", "relative"),
        default="frequency",
        help="counts of rows, or survey weights whose scale means nothing (frequency)",
    )
    add(
        "--resolution",
        type=_resolution,
        default="auto",
        metavar="STEP",
        help="the step that it was rounded to, or 0 for none (auto)",
    )
    add(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOWER", "UPPER"),
        help="its support; write none for an open end (0, or 0 and 1 or 100, if the data show it)",
    )

    add = parser.add_argument_group("the model", "'dqp plugins' lists the names.").add_argument
    for part in PARTS:
        add(f"--{part}", metavar="NAME")
    add(
        "--link",
        choices=("auto", "identity", "log"),
        help="the scale of the trend (as the parts allow)",
    )
    add(
        "--missing",
        choices=("drop", "impute"),
        default="drop",
        help="what becomes of rows that lack a predictor (drop)",
    )
    add(
        "--clusters",
        metavar="COLUMN",
        help="rows with the same value share noise; or none (an unused date, if its rows do)",
    )
    add(
        "--near",
        nargs="+",
        metavar="COLUMN",
        help="the columns along which rows depend on their neighbours (the formula's predictors)",
    )
    add(
        "--graph",
        nargs=2,
        action="append",
        default=[],
        metavar=("COLUMN", "FILE"),
        help="a column of areas, and a file of their polygons, or of neighbouring pairs",
    )
    for flag, verb in (("--increasing", "rises"), ("--decreasing", "falls")):
        add(flag, nargs="+", default=[], metavar="COLUMN", help=f"every quantile {verb} with these")

    add = parser.add_argument_group("the run").add_argument
    add("--seed", type=int, metavar="N", help="the same seed gives the same draws")
    add("--chains", type=int, default=4, metavar="N", help="the number of chains (4)")
    add("--draws", type=int, metavar="N", help="draws to keep from each (until converged)")
    add("--warmup", type=int, metavar="N", help="steps to discard from each")
    add("--workers", type=int, metavar="N", help="threads (one for each core)")
    add("--time-limit", type=float, metavar="SECONDS", help="then save what there is (none)")
    add("--checkpoint", metavar="FILE", help="keep the state here; repeat the command to resume")
    _reading(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    _saved_fit(parser)
    parser.add_argument("file", nargs="?", metavar="FILE", help="new rows (the training rows)")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a csv, parquet or nc file (CSV on standard output)"
    )
    _levels(parser, "the levels to predict (the fit's)")
    parser.add_argument(
        "--keep", nargs="+", default=[], metavar="COLUMN", help="columns to copy to the output"
    )
    parser.add_argument(
        "--predictive", action="store_true", help="give the predictive distribution's quantiles"
    )
    parser.add_argument(
        "--population", action="store_true", help="give the curves that use no row's neighbours"
    )
    parser.add_argument(
        "--interval",
        nargs="?",
        type=float,
        const=0.9,
        metavar="COVERAGE",
        help="add the ends of the interval for a new response (0.9)",
    )
    parser.add_argument(
        "--z-score", action="store_true", help="add the normal score of each row's own response"
    )
    _all_draws(parser)
    _reading(parser)


def _score(parser: argparse.ArgumentParser) -> None:
    _saved_fit(parser)
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="rows with their responses (the training rows)"
    )
    _levels(parser, "the levels of the pinball loss (seven from 0.05 to 0.95)")
    parser.add_argument(
        "--coverage", type=float, default=0.9, metavar="SHARE", help="that of the intervals (0.9)"
    )
    _weights_and_censoring(parser.add_argument)
    _all_draws(parser)
    _reading(parser)


def _plot(parser: argparse.ArgumentParser) -> None:
    _saved_fit(parser)
    parser.add_argument(
        "figure",
        nargs="?",
        choices=FIGURES,
        default=FIGURES[0],
        metavar="FIGURE",
        help=f"one of {', '.join(FIGURES)} (the first)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a png, pdf or svg file (FIT-FIGURE.png)"
    )


def _saved_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="a fit saved by 'dqp fit' or Fit.save")


def _weights_and_censoring(add: Callable[..., object]) -> None:
    add("--weights", metavar="COLUMN", help="how many rows each row counts for")
    add(
        "--censored",
        nargs="+",
        metavar="COLUMN",
        help="one column of left, right and none; or two, of lower and upper ends",
    )
    add(
        "--truncated",
        nargs=2,
        type=_limit,
        metavar=("LOWER", "UPPER"),
        help="the limits within which a row had to lie: each a column, a number or none",
    )


def _limit(text: str) -> float | str | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        return text


def _all_draws(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--all-draws", action="store_true", help="visit every draw, and not a representative few"
    )


def _levels(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--levels", nargs="+", type=_level, metavar="LEVEL", help=purpose)


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data file", "Needed only if it is ambiguous.").add_argument
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--delimiter", metavar="MARK", help="the character between fields")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--day-first", action="store_const", const=True, help="01/02/2024 is in February")
    add("--month-first", action="store_const", const=False, dest="day_first", help="in January")
    add("--sheet", "--layer", metavar="NAME", help="a sheet's or layer's name, or number from 1")


def _level(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number. Write the levels last and apart, as in --levels 0.1 0.9"
        ) from None


def _bound(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor none") from None


def _resolution(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or something that the fit refuses with its reason

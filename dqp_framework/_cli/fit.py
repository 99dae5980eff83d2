"""``dqp fit``."""

import argparse
import ast
import importlib
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import attrs
import pandas as pd

from dqp_framework._cli.arguments import PARTS
from dqp_framework._cli.paths import censoring, check_output, read_data
from dqp_framework._cli.summary import describe
from dqp_framework._data.geography.shapes import active_shapes
from dqp_framework._data.language.syntax import function_name
from dqp_framework._data.partitions.passes import without_rows
from dqp_framework._data.responses.truncation import limit_columns
from dqp_framework._data.tables.frames import column
from dqp_framework._data.terms.formula import parse_formula
from dqp_framework._errors import DataWarning, ModelError
from dqp_framework._files import read_table
from dqp_framework._files.folders import read_folder
from dqp_framework._fit import Fit
from dqp_framework._loading import load
from dqp_framework._model import Model
from dqp_framework._registry import create
from dqp_framework._storage.paths import expanded

_AS_GIVEN = (
    *("levels", "weights", "weight_kind", "resolution", "link", "truncated", "missing"),
    *("chains", "draws", "warmup", "seed", "workers", "time_limit"),
)
_ANY_COLUMN = "any other column"


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.output, arguments.file, arguments.checkpoint, fit=True)
    model = _model(arguments)
    marks, censored = arguments.censored or [], censoring(arguments)
    if both := set(arguments.increasing) & set(arguments.decreasing):
        raise ModelError(
            f"{both.pop()!r} cannot be both --increasing and --decreasing. Choose one."
        )
    if arguments.no_data and (
        arguments.graph or parse_formula(arguments.formula, [_ANY_COLUMN]).groupings
    ):
        raise ModelError("A fit with groups predicts from its training rows. Leave out --no-data.")
    clusters = None if arguments.clusters == "none" else arguments.clusters or "auto"
    named = [
        arguments.weights,
        None if clusters == "auto" else clusters,
        *limit_columns(arguments.truncated),
    ]
    if expanded(arguments.file).is_dir():
        data = read_folder(expanded(arguments.file))
    else:
        data = _read(arguments, {*marks, *filter(None, named), *(model.dependence.reads() or ())})
    table = data if isinstance(data, pd.DataFrame) else without_rows(data)
    fit = model.fit(
        arguments.formula,
        data,
        executor=None if table is data else _cluster(),
        censored=censored,
        progress=sys.stderr.isatty(),
        checkpoint=arguments.checkpoint,
        graph={
            name: _read_graph(name, path, column(table, name)) for name, path in arguments.graph
        },
        monotone=dict.fromkeys(arguments.increasing, 1) | dict.fromkeys(arguments.decreasing, -1),
        bounds=arguments.bounds or "default",
        clusters=clusters,
        **{name: getattr(arguments, name) for name in _AS_GIVEN},
    )
    save_and_describe(fit, arguments.output, data=not arguments.no_data)


def _cluster() -> Any:
    """A client of the scheduler that Dask's configuration names, if it names one."""
    if not importlib.import_module("dask").config.get("scheduler-address", None):
        return None
    try:
        return importlib.import_module("distributed").Client()
    except OSError as error:
        raise ModelError(f"{error}. Correct DASK_SCHEDULER_ADDRESS, or unset it.") from error


def _model(arguments: argparse.Namespace) -> Model:
    parts = {part: getattr(arguments, part) for part in PARTS}
    name = arguments.dependence or ("neighbours" if arguments.near else "")
    if arguments.no_data and name not in ("", "auto", "independent"):
        raise ModelError(
            f"A fit with the dependence {name!r} predicts from its training rows, so it cannot be "
            "saved without them. Leave out --no-data."
        )
    if arguments.no_data and expanded(arguments.file).is_dir():
        parts["dependence"] = "independent"  # there would be no rows left to fit that to later
    if arguments.near and name == "independent":
        raise ModelError("Independent rows have no neighbours. Leave out --near or --dependence.")
    if arguments.near:
        parts["dependence"] = attrs.evolve(create("dependence", name), columns=arguments.near)
    return Model(**parts)


def save_and_describe(fit: Fit, path: str, *, data: bool = True) -> None:
    """Save first, so that a closed pipe cannot lose the fit. Ctrl-C then ends the command."""
    fit.save(path, data=data)
    # Without its rows, a dependent fit is saved as another model.
    saved = fit if data or fit.dependence == "independent" else load(path)
    print(f"{describe(saved)}\n\nWrote {path}")
    if fit.partial and "cut_short" not in fit.tree.attrs:
        raise KeyboardInterrupt


def _read(arguments: argparse.Namespace, named: set[str]) -> pd.DataFrame:
    """The data file, in which only the columns that the fit uses must be sound."""
    columns, categories = _columns_of(arguments, [_ANY_COLUMN])
    if _ANY_COLUMN in columns:
        if not expanded(arguments.file).is_file():  # a pipe can be read only once
            return read_data(arguments, None, categories)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the second reading repeats them
            present = read_data(arguments, columns | named, categories).columns
        columns, categories = _columns_of(arguments, present)
    return read_data(arguments, columns | named, categories)


def _read_graph(name: str, path: str, areas: Iterable[object] = ()) -> pd.DataFrame | pd.Series:
    """A table of neighbouring pairs, or the areas' polygons by their names."""
    known = {area for area in areas if isinstance(area, str)}
    table = read_table(expanded(path), categories=lambda _: known)
    shapes = active_shapes(table)
    key = "id" if name not in table and "id" in table else name  # as a GeoJSON feature has
    return table if shapes is None else shapes.set_axis(column(table, key))


def _columns_of(
    arguments: argparse.Namespace, present: Iterable[str]
) -> tuple[set[str], dict[str, tuple[()]]]:
    """The columns that a formula reads, and those among them that it wraps in ``C()``."""
    parsed = parse_formula(arguments.formula, present, dict(arguments.graph))
    columns = {name for part in (parsed.response, *parsed.factors) for name in part.names}
    wrapped = {
        part.names[0]
        for part in parsed.factors
        if isinstance(part.root, ast.Call)
        and function_name(part.root) == "C"
        and isinstance(part.root.args[0], ast.Name)
    }
    return columns, dict.fromkeys(wrapped, ())

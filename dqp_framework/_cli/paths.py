"""The files that a command reads and writes."""

import argparse
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from dqp_framework._data import Schema
from dqp_framework._errors import ModelError, StorageError
from dqp_framework._files import read_table
from dqp_framework._storage.paths import expanded
from dqp_framework._storage.stores import is_store


def read_data(
    arguments: argparse.Namespace,
    columns: Collection[str] | None,
    categories: Mapping[str, Collection[str]],
    verbatim: Collection[str] = (),
) -> pd.DataFrame:
    """The command's data file, read with its options."""
    return read_table(
        expanded(arguments.file),
        columns=columns,
        categories=categories.get,
        verbatim=verbatim,
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        day_first=arguments.day_first,
        sheet=arguments.sheet,
    )


def read_for(
    arguments: argparse.Namespace,
    schema: Schema,
    others: Collection[str] = (),
    verbatim: Collection[str] = (),
) -> pd.DataFrame:
    """The data file, with a fit's predictors read as they were in training, and other columns."""
    labelled: dict[str, set[str]] = {}
    for factor in schema.factors:
        for name in (name for name, kind in factor.kinds.items() if kind == "category"):
            labelled.setdefault(name, set()).update(factor.categories or ())
    columns = {*schema.columns, *others}
    return read_data(arguments, columns, labelled, set(verbatim) - (columns - labelled.keys()))


def censoring(arguments: argparse.Namespace) -> str | tuple[str, ...] | None:
    """The columns of ``--censored``, as the library takes them."""
    marks = arguments.censored or []
    if len(marks) > 2:
        raise ModelError(
            f"--censored takes one column of marks or two of interval ends, got {marks}. "
            "Write it after the files and any formula."
        )
    return marks[0] if len(marks) == 1 else tuple(marks) or None


def check_output(path: str | Path, *others: str | None, fit: bool = False) -> None:
    """Refuse, before the work is done, a path that is unwritable or one of the other files.

    A ``fit`` may take the place of one that was saved as a folder.
    """
    output = expanded(path).resolve()
    if any(other and expanded(other).resolve() == output for other in others):
        raise StorageError(f"This command already uses {path}. Give -o another file.")
    if output.exists() and not (output.is_file() or (fit and is_store(output))):
        raise StorageError(f"{path} is a folder or a device. Give -o the name of a file.")
    try:
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Give -o a place that exists and is writable."
        ) from error

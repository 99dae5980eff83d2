"""The files that a command reads and writes."""

import argparse
import tempfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from dqp_framework._errors import StorageError
from dqp_framework._files import read_table


def read_data(
    arguments: argparse.Namespace,
    columns: Collection[str] | None,
    categories: Collection[str],
    verbatim: Collection[str] = (),
) -> pd.DataFrame:
    """The command's data file, read with its options."""
    return read_table(
        Path(arguments.file).expanduser(),
        columns=columns,
        categories=categories,
        verbatim=verbatim,
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        day_first=arguments.day_first,
        sheet=arguments.sheet,
    )


def check_output(path: str | Path, *others: str | None) -> None:
    """Refuse, before the work is done, a path that is unwritable or one of the other files."""
    output = Path(path).expanduser().resolve()
    if any(other and Path(other).expanduser().resolve() == output for other in others):
        raise StorageError(f"This command already uses {path}. Give -o another file.")
    if output.exists() and not output.is_file():
        raise StorageError(f"{path} is a folder or a device. Give -o the name of a file.")
    try:
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Give -o a place that exists and is writable."
        ) from error

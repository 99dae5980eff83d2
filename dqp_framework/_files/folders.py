"""A folder of Parquet files, as a Dask DataFrame with a partition for each few row groups."""

import functools
import importlib
import os
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._files.parquet import from_arrow

_SUFFIXES = (".parquet", ".parq", ".pq")
_PARTITION_ROWS = 1_000_000
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class _Part(NamedTuple):
    path: str
    row_groups: list[int]
    keys: dict[str, Any]
    """The columns that its folders name, as in ``year=2024``."""


def read_folder(folder: Path) -> Any:
    """Only the files' footers are read now. Hidden files, and such as _SUCCESS, are skipped."""
    try:
        dataframe, parquet = map(importlib.import_module, ("dask.dataframe", "pyarrow.parquet"))
    except ImportError:
        raise DataError(
            f"Reading the folder {folder} needs Dask. In the clone, run: pip install '.[dask]'"
        ) from None
    if not (paths := sorted(_files_in(folder))):
        raise DataError(
            f"The folder {folder} has no Parquet files. Give a data file, or a folder of files "
            f"whose names end in {', '.join(_SUFFIXES)}."
        )
    parts: list[_Part] = []
    empty = None
    for path, keys in zip(paths, _keys(folder, paths), strict=True):
        try:
            with path.open("rb") as file:
                found = parquet.ParquetFile(file)
                own = from_arrow(found.schema_arrow.empty_table()).assign(**keys)
        except (OSError, ValueError) as error:
            raise DataError(
                f"{path} is not a readable Parquet file ({error}). Export or copy it again."
            ) from error
        # A column with no values in one file has no type there.
        typed = {name: own[name] for name in own if own[name].dtype != object}
        empty = own if empty is None else empty
        empty = empty.assign(
            **{n: v for n, v in typed.items() if n not in empty or empty[n].dtype == object}
        )
        parts += (_Part(str(path), groups, keys) for groups in _batches(found.metadata))
    assert empty is not None
    empty = empty.drop(columns=[name for name in empty if _UNNAMED_INDEX.fullmatch(name)])
    read = functools.partial(_read, tuple(empty.columns))
    # Dask would otherwise make text of a column of objects, such as booleans with a gap.
    with importlib.import_module("dask").config.set({"dataframe.convert-string": False}):
        return dataframe.from_map(
            read, parts, meta=empty, enforce_metadata=False, label="read-parquet"
        )


def _files_in(folder: Path) -> Iterator[Path]:
    for root, folders, names in os.walk(folder, followlinks=True):
        folders[:] = (name for name in folders if not name.startswith((".", "_")))
        shown = (name for name in names if not name.startswith((".", "_")))
        yield from (Path(root, name) for name in shown if name.lower().endswith(_SUFFIXES))


def _keys(folder: Path, paths: Sequence[Path]) -> list[dict[str, Any]]:
    """By file. A key is a number if all of its values are plainly numbers."""
    pairs = ((own.partition("=") for own in path.relative_to(folder).parts[:-1]) for path in paths)
    keys: list[dict[str, Any]] = [
        {name: urllib.parse.unquote(value) for name, sign, value in own if sign} for own in pairs
    ]
    for name, texts in pd.DataFrame(keys).replace(_HIVE_NULL, None).items():
        numbers = pd.to_numeric(texts, errors="coerce")
        plain = numbers.count() == texts.count() and not texts.str.match(r"0\d").any()
        for own, value in zip(keys, numbers if plain else texts, strict=True):
            own.update({str(name): None if pd.isna(value) else value} if name in own else {})
    return keys


def _batches(metadata: Any) -> Iterator[list[int]]:
    batch, rows = [], 0
    for group in range(metadata.num_row_groups):
        batch.append(group)
        if (rows := rows + metadata.row_group(group).num_rows) >= _PARTITION_ROWS:
            yield batch
            batch, rows = [], 0
    if batch or not metadata.num_row_groups:
        yield batch


def _read(every: Sequence[str], part: _Part, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Dask says which ``columns`` are needed."""
    with open(part.path, "rb") as file:
        found = importlib.import_module("pyarrow.parquet").ParquetFile(
            file, page_checksum_verification=True
        )
        wanted = list(every if columns is None else columns)
        if lacking := [
            name for name in wanted if name not in (*found.schema_arrow.names, *part.keys)
        ]:
            raise DataError(f"It has no column {lacking[0]!r}, which other files have.")
        table = found.read_row_groups(part.row_groups, [n for n in wanted if n not in part.keys])
    return from_arrow(table).assign(**part.keys)[wanted]

"""Atomic writing, and careful reading, of a tree with a JSON description."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dqp_framework._errors import PluginError, StorageError
from dqp_framework._storage import paths, stand_ins

# The newest that this release reads. A file is stamped with the oldest that can describe it.
FORMAT_VERSION = 3
_KEYS = ("dqp_format", "dqp_format_version", "dqp_description")
_ARRAYS = "model"
_ORIGINALS = "originals"
_CHECKED_BYTES = 4096  # a checksum makes a variable chunked, which adds about this much


def write(
    path: str | os.PathLike[str],
    form: str,
    description: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    groups: Mapping[str, xr.Dataset],
    version: int = 1,
) -> None:
    """Write a whole file, or leave any earlier one as it was."""
    destination = paths.expanded(path).resolve()
    held = {name: stand_ins.substitute(group) for name, group in groups.items()}
    if originals := {name: found for name, (_, found) in held.items() if found}:
        description, version = {**description, _ORIGINALS: originals}, max(version, 2)
    groups = {name: group for name, (group, _) in held.items()}
    stamp = dict(zip(_KEYS, (form, version, json.dumps(description)), strict=True))
    variables = {n: ([f"{n}_{axis}" for axis in range(a.ndim)], a) for n, a in arrays.items()}
    root = groups.get("/", xr.Dataset()).assign_attrs(stamp)
    tree = xr.DataTree.from_dict({**groups, "/": root, _ARRAYS: xr.Dataset(variables)})
    try:
        if not destination.parent.is_dir() or (destination.exists() and not destination.is_file()):
            raise StorageError(f"Cannot write {path}: it must be a file in a folder that exists.")
        paths.replace(
            destination, lambda to: tree.to_netcdf(to, engine="netcdf4", encoding=_checksums(tree))
        )
    except StorageError:
        raise
    except (OSError, RuntimeError) as error:
        raise StorageError(
            f"Could not write {path}: {_reason(error)}. Is the disk full, the folder read-only, or "
            "the file open in another program? Any earlier file there is unchanged."
        ) from error


def _checksums(tree: xr.DataTree) -> dict[str, dict[Any, dict[str, bool]]]:
    """With these, damaged numbers are an error on reading instead of a wrong prediction."""
    return {
        node.path: {
            name: {"fletcher32": True}
            for name, values in node.data_vars.items()
            if values.dtype.kind in "fiu" and values.nbytes >= _CHECKED_BYTES
        }
        for node in tree.subtree
    }


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _content(path: str | os.PathLike[str]) -> bytes:
    source = paths.expanded(path)
    try:
        content = source.read_bytes() if source.is_file() else None
    except OSError as error:
        raise StorageError(
            f"Could not read {path}: {_reason(error)}. Check its permissions, and close any "
            "program that has locked it."
        ) from error
    if content is None:
        raise StorageError(f"There is no file {path}.")
    return content


def _load(group: Any) -> xr.Dataset:
    """A group of an open file, with nothing that still refers to the file."""
    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(group)).load().drop_encoding()
    dataset.set_close(None)
    return dataset


def read(
    path: str | os.PathLike[str], form: str
) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, xr.Dataset]]:
    """The description, the arrays and the other groups. The file is closed again."""
    try:
        with paths.opened(_content(path)) as file:
            root = _load(file)
            found, version, text = (root.attrs.pop(key, None) for key in _KEYS)
            if str(found) != form:
                what = f"a {found}" if found else "a netCDF file of another kind"
                raise StorageError(f"{path} is not a saved {form} of dqp_framework: it is {what}.")
            if int(version) > FORMAT_VERSION:  # type: ignore[arg-type]
                raise StorageError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade dqp_framework."
                )
            groups = {name: _load(group) for name, group in file.groups.items()} | {"/": root}
        arrays = {str(name): array.values for name, array in groups.pop(_ARRAYS).items()}
        description = json.loads(str(text))
        with interpreting(path):
            for name, originals in description.pop(_ORIGINALS, {}).items():
                groups[name] = stand_ins.restore(groups[name], originals)
        return description, arrays, groups
    except StorageError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(
            f"{path} is truncated, damaged or not a netCDF file ({_reason(error)}). "
            f"Expected a {form} saved by dqp_framework."
        ) from error


@contextlib.contextmanager
def interpreting(path: str | os.PathLike[str]) -> Iterator[None]:
    """Report a description that does not fit together as a damaged file."""
    try:
        yield
    except (PluginError, StorageError):
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise StorageError(
            f"{path} is damaged, or was edited: {type(error).__name__}: {error}"
        ) from error

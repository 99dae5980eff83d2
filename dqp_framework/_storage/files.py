"""Atomic writing, and careful reading, of a tree with a JSON description."""

import contextlib
import json
import os
import secrets
import stat
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dqp_framework._errors import PluginError, StorageError

# The newest that this release reads. A file is stamped with the oldest that can describe it.
FORMAT_VERSION = 2
_KEYS = ("dqp_format", "dqp_format_version", "dqp_description")
_ARRAYS = "model"
_CHECKED_BYTES = 4096  # a checksum makes a variable chunked, which adds about this much
_netcdf_lock = threading.Lock()  # the netCDF library is not thread-safe


def write(
    path: str | os.PathLike[str],
    form: str,
    description: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    groups: Mapping[str, xr.Dataset],
    version: int = 1,
) -> None:
    """Write beside the destination and then rename, so that a failure leaves the old file whole."""
    destination = Path(path).expanduser().resolve()
    if not destination.parent.is_dir() or (destination.exists() and not destination.is_file()):
        raise StorageError(f"Cannot write {path}: it must be a file in a folder that exists.")
    stamp = dict(zip(_KEYS, (form, version, json.dumps(description)), strict=True))
    variables = {n: ([f"{n}_{axis}" for axis in range(a.ndim)], a) for n, a in arrays.items()}
    root = groups.get("/", xr.Dataset()).assign_attrs(stamp)
    tree = xr.DataTree.from_dict({**groups, "/": root, _ARRAYS: xr.Dataset(variables)})
    temporary = destination.with_name(f".{destination.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with _netcdf_lock:
            tree.to_netcdf(temporary, engine="netcdf4", encoding=_checksums(tree))
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if destination.exists():
            temporary.chmod(stat.S_IMODE(destination.stat().st_mode))
        temporary.replace(destination)
    except (OSError, RuntimeError) as error:
        raise StorageError(
            f"Could not write {path}: {_reason(error)}. Is the disk full, or the folder read-only? "
            "Any earlier file there is unchanged."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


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


def read(
    path: str | os.PathLike[str], form: str
) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, xr.Dataset]]:
    """The description, the arrays and the other groups. The file is closed again."""
    source = Path(path).expanduser().resolve()
    if not source.is_file():
        raise StorageError(f"There is no file {path}.")
    try:
        with _netcdf_lock, xr.open_datatree(source, engine="netcdf4") as tree:
            found, version, description = (tree.attrs.get(key) for key in _KEYS)
            if str(found) != form:
                what = f"a {found}" if found else "a netCDF file of another kind"
                raise StorageError(f"{path} is not a saved {form} of dqp_framework: it is {what}.")
            if int(version) > FORMAT_VERSION:  # type: ignore[arg-type]
                raise StorageError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade dqp_framework."
                )
            groups = {
                str(n): g.to_dataset().load().drop_encoding() for n, g in tree.children.items()
            }
            groups["/"] = xr.Dataset(attrs={k: v for k, v in tree.attrs.items() if k not in _KEYS})
        arrays = {str(name): array.values for name, array in groups.pop(_ARRAYS).items()}
        return json.loads(str(description)), arrays, groups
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

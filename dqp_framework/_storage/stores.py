"""A fit that is saved as a folder: its netCDF file, and the tiles of its rows beside that."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from dqp_framework._errors import StorageError
from dqp_framework._posterior.records.tiles import Tiles
from dqp_framework._posterior.tiling import Tiling
from dqp_framework._storage.paths import expanded

_FILE, _TILES = "fit.nc", re.compile(r"tiles-[0-9a-f]{12}")

AnyPath = str | os.PathLike[str]


def is_store(path: AnyPath) -> bool:
    """Whether it is a folder that a fit was saved as."""
    folder = expanded(path)
    return os.path.isfile(folder / _FILE) and _may_replace(folder)


def file_in(path: AnyPath) -> AnyPath:
    """The netCDF file of a saved fit."""
    return expanded(path) / _FILE if os.path.isfile(expanded(path) / _FILE) else path


def tiles_in(path: AnyPath, tiling: Tiling | None) -> Tiles | None:
    """Those of a saved fit, none of which is read yet."""
    if tiling is None:
        return None
    if not (isinstance(tiling, Tiling) and _TILES.fullmatch(name := f"tiles-{tiling.token}")):
        raise TypeError("its tiling is of the wrong type")
    folder = expanded(file_in(path)).resolve().parent / name
    if not folder.is_dir():
        raise StorageError(f"{path} lacks its folder {name}. Copy the saved fit's whole folder.")
    return Tiles(tiling, folder)


@contextlib.contextmanager
def file_for(path: AnyPath, tiles: Tiles | None) -> Iterator[AnyPath]:
    """Where to write a fit's file. Once that is done, it takes the place of any earlier fit."""
    if tiles is None and not is_store(path):
        yield path
        return
    destination = expanded(path).resolve()
    if not destination.parent.is_dir() or not _may_replace(destination):
        raise StorageError(
            f"Cannot write {path}: this fit is saved as a folder. It must be in a folder that "
            "exists, and may take the place only of a file, an empty folder or a saved fit."
        )
    new, old = (destination.with_name(f".dqp-{secrets.token_hex(4)}.tmp") for _ in range(2))
    try:
        new.mkdir()
        yield new / _FILE
        if tiles is not None:
            shutil.copytree(tiles.folder, new / f"tiles-{tiles.tiling.token}")
            os.chmod(new / f"tiles-{tiles.tiling.token}", new.stat().st_mode)
        if destination.exists():
            destination.rename(old)
        (new if tiles else new / _FILE).rename(destination)
    except OSError as error:
        if old.exists():
            old.rename(destination)
        raise StorageError(
            f"Could not write {path}: {error}. Any earlier fit there is unchanged."
        ) from error
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old) if old.is_dir() else old.unlink(missing_ok=True)


def _may_replace(destination: Path) -> bool:
    """A folder is replaced whole, so it must hold nothing of the user's."""
    if not destination.is_dir():
        return destination.is_file() or not destination.exists()
    names = os.listdir(destination)
    return names != [_FILE] and all(name == _FILE or _TILES.fullmatch(name) for name in names)

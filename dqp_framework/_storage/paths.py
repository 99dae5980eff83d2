"""netCDF files under any name that Python can open.

The netCDF library reads a backslash as a separator, takes only UTF-8, and on Windows only ASCII is
safe. It also locks the files that it opens. So it is never given a path of the user's choosing.
"""

import contextlib
import os
import re
import secrets
import shutil
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import netCDF4

from dqp_framework._errors import StorageError

_netcdf_lock = threading.Lock()  # the netCDF library is not thread-safe


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with the home folder in place of ``~``. A name such as ``~old.csv`` stays."""
    found = Path(os.path.expanduser(path))
    if found.parts[:1] == ("~",):
        raise StorageError(
            f"There is no home folder for the ~ in {path}. Set HOME, or give a full path."
        )
    return found


@contextlib.contextmanager
def opened(content: bytes) -> Iterator[netCDF4.Dataset]:
    """The netCDF file that has these bytes."""
    with _netcdf_lock, netCDF4.Dataset("in-memory", memory=content) as file:
        yield file


def replace(destination: Path, write: Callable[[Path], object]) -> None:
    """Write beside the destination and then rename, so that a failure leaves the old file whole."""
    name = re.sub(r"[^\w.-]", "_", destination.name[:100], flags=re.ASCII)
    temporary = destination.with_name(f".{name}.{secrets.token_hex(4)}.tmp")
    try:
        with _within_reach(temporary) as path, _netcdf_lock:
            write(path)
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if destination.exists():
            temporary.chmod(stat.S_IMODE(destination.stat().st_mode))
        temporary.replace(destination)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _is_plain(path: Path) -> bool:
    text = path.as_posix()
    return text.isascii() and text.isprintable() and "\\" not in text


@contextlib.contextmanager
def _within_reach(path: Path) -> Iterator[Path]:
    """The path if netCDF can take it, or else another whose file is then copied there.

    netCDF can also make a file in memory, but it then refuses ever to append to that file.
    """
    if _is_plain(path):
        yield path
        return
    # On Windows the usual temporary folder has the user's name in it.
    folders = map(Path, filter(None, (tempfile.gettempdir(), os.environ.get("PUBLIC"), "/tmp")))
    plain = next((f for f in folders if _is_plain(f) and os.access(f, os.W_OK)), None)
    with tempfile.TemporaryDirectory(prefix="dqp-", dir=plain) as folder:
        yield (scratch := Path(folder, "scratch.nc"))
        shutil.copyfile(scratch, path)

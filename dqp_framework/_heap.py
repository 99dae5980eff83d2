"""When the C library gives freed memory back to the system. Only glibc's can be steered."""

import contextlib
import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from typing import Any

# The numbers of two of mallopt's parameters, and the largest that glibc would give the second.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_LARGEST, _DEFAULT = 32 * 2**20, 128 * 2**10


@functools.cache
def _glibc() -> Any:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def give_back() -> None:
    """Return what has been freed, so that the next stage's peak does not come on top of it."""
    if libc := _glibc():
        libc.malloc_trim(0)


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed arrays for the next ones until the block ends.

    Dask starts its workers with a setting that returns every array at once. Mapping each anew
    takes longer than all the arithmetic of a pass.
    """
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not (
        setting.isdigit() and "MALLOC_MMAP_THRESHOLD_" not in os.environ and (libc := _glibc())
    ):
        yield
        return
    libc.mallopt(_TRIM_THRESHOLD, 8 * _LARGEST), libc.mallopt(_MMAP_THRESHOLD, _LARGEST)
    try:
        yield
    finally:
        libc.mallopt(_TRIM_THRESHOLD, int(setting)), libc.mallopt(_MMAP_THRESHOLD, _DEFAULT)
        give_back()

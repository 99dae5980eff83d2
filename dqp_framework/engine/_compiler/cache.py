"""The disk cache of a compiled function. It only saves time, so no fault of its own is an error."""

import contextlib
import os
from types import FunctionType
from typing import Any, ClassVar

from numba.core import caching

from dqp_framework.engine._compiler.digest import digest


class _HomelessCache(caching.FunctionCache):  # type: ignore[misc]
    """With no home folder, numba would make one named ``~`` in the current folder."""

    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes: ClassVar[list[Any]] = [  # type: ignore[misc]
            locator
            for locator in caching.CompileResultCacheImpl._locator_classes
            if "UserWide" not in locator.__name__
        ]


class DiskCache(caching.NullCache):  # type: ignore[misc]
    """Keeps the code for each signature in one of numba's caches, named by its digest.

    Processes that compile different signatures at once therefore never write to the same file.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or ``None`` if it must be compiled."""
        # Unpickling a damaged file can raise almost anything.
        with contextlib.suppress(Exception):
            return self._files(signature).load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep the code if there is anywhere to write it."""
        with contextlib.suppress(Exception):
            files = self._files(signature)
            try:
                files.save_overload(signature, result)
            except Exception:  # numba reads the index before it adds to it
                files.flush()
                files.save_overload(signature, result)

    def _files(self, signature: Any) -> Any:
        function = self._function
        twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        twin.__qualname__ = f"{function.__qualname__}_{digest(function, signature)}"
        is_homeless = os.path.expanduser("~") == "~" and "XDG_CACHE_HOME" not in os.environ
        return (_HomelessCache if is_homeless else caching.FunctionCache)(twin)

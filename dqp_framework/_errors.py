"""The errors and warnings that the library raises."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator


class DQPError(ValueError):
    """Base class of every error that bad input raises."""


class DataError(DQPError):
    """The data, a formula or a data file cannot be used as it is."""


class ModelError(DQPError):
    """A component, an argument or a combination of them cannot work."""


class PluginError(DQPError):
    """A component's name is unknown or claimed twice, or its plug-in is missing or broken."""


class StorageError(DQPError):
    """A file is not a fit that this release can read, or a fit could not be written."""


class DQPWarning(UserWarning):
    """Base class of every warning that the library gives."""


class DataWarning(DQPWarning):
    """Rows were left out, or the data were read in a way that the user should know of."""


class ConvergenceWarning(DQPWarning):
    """The draws cannot be trusted yet."""


_withheld: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("held", default=None)


def warn(message: str, category: type[Warning], stacklevel: int = 1) -> None:
    """Give a warning, unless :func:`data_warnings_withheld` takes it."""
    if (held := _withheld.get()) is not None and issubclass(category, DataWarning):
        held.append(message)
    else:
        warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def data_warnings_withheld() -> Iterator[list[str]]:
    """Collect the messages of the data warnings that this thread passes to :func:`warn`.

    ``warnings.catch_warnings`` would take every thread's. And when two threads overlap in it, one
    restores the other's filters, which then stay for good.
    """
    held: list[str] = []
    token = _withheld.set(held)
    try:
        yield held
    finally:
        _withheld.reset(token)

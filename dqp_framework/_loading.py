"""Opening a saved fit."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import dqp_framework._bases.linear
import dqp_framework._model  # noqa: F401 - these define classes that files name
from dqp_framework._fit import Fit
from dqp_framework._storage.fits import read


def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Fit:
    """Open a saved fit. No code in the file is run, and the file is not kept open.

    Args:
        path: A file written by :meth:`Fit.save`. If that wrote a folder, its tiles are read only
            when a query needs them, so it must stay where it is.
        functions: Any Python functions that the model was given, by name.
    """
    return Fit(*read(path, functions or {}))

"""Libraries that only an extra installs."""

import importlib
from typing import Any

from dqp_framework._errors import DataError


def geographic_library(name: str, purpose: str) -> Any:
    """A module of the ``geo`` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"{purpose} needs {name}. In the clone, run: pip install '.[geo]'"
        ) from None

"""What several test modules share."""

import contextlib
import importlib
import warnings
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Import ArviZ before the workers start.

    Version 0.23 writes a file on the day's first import, and fails if two processes do so at once.
    """
    with contextlib.suppress(ImportError), warnings.catch_warnings(action="ignore"):
        importlib.import_module("arviz")


@pytest.fixture(scope="session")
def shared_data():
    """Read a data set that the project may not redistribute, or skip where it is absent."""

    def read(name):
        path = SHARED / "data" / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{name}.csv is not in ../shared/data")
        return pd.read_csv(path)

    return read

"""Fixtures that several test modules share."""

from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    """Read a data set that the project may not redistribute, or skip where it is absent."""

    def read(name):
        path = SHARED / "data" / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{name}.csv is not in ../shared/data")
        return pd.read_csv(path)

    return read

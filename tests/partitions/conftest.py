"""Small tables stand for large ones, since the sample is made small too."""

import numpy as np
import pandas as pd
import pytest

from dqp_framework._fitting import policy

pytest.importorskip("dask.dataframe")


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(policy, "SAMPLED_ROWS", 3200)
    monkeypatch.setattr(policy, "TILE_ROWS", 3000)
    monkeypatch.setattr(policy, "PATCH_ROWS", 100)


@pytest.fixture
def line():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 4, 30_000)
    return pd.DataFrame({"y": 1 + 2 * x + np.exp(0.2 * x) * rng.normal(size=x.size), "x": x})


@pytest.fixture
def plain():
    """The arguments of a quick fit."""
    parts = {"trend": "linear", "scale": "log_linear", "response": "normal", "process": "none"}
    return parts | {"sampler": "laplace", "seed": 1, "progress": False}

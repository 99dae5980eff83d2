"""What several test modules share."""

import contextlib
import importlib
import warnings
from pathlib import Path

import pandas as pd
import pytest

from dqp_framework._interfaces.component import DEFINED

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The README's command runs these, less the slow ones. They compile only the default's loops.
QUICK = (
    "data/*",
    "files/*",
    "engine/*",
    "storage/test_formats.py",
    *(f"plugins/test_{name}.py" for name in ("kernels", "response_maps")),
    *(f"tests/test_{name}.py" for name in ("datasets", "public_surface", "readme", "registry")),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(map(item.path.match, QUICK)) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.quick)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Import ArviZ before the workers start.

    Version 0.23 writes a file on the day's first import, and fails if two processes do so at once.
    """
    with contextlib.suppress(ImportError), warnings.catch_warnings(action="ignore"):
        importlib.import_module("arviz")


@pytest.fixture
def own_classes():
    """Forget the classes that a page defines, since loading would take them for a test's."""
    yield
    for key in [key for key in DEFINED if key[2] in ("guide", "builtins")]:
        del DEFINED[key]


@pytest.fixture(scope="session")
def shared_data():
    """Read a data set that the project may not redistribute, or skip where it is absent."""

    def read(name):
        path = SHARED / "data" / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{name}.csv is not in ../shared/data")
        return pd.read_csv(path)

    return read


@pytest.fixture
def dask_client(tmp_path):
    """Start a cluster of so many processes on loopback, for the length of a ``with`` block."""
    distributed = pytest.importorskip("distributed")

    @contextlib.contextmanager
    def start(workers):
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        )
        with cluster, distributed.Client(cluster) as client:
            yield client

    return start

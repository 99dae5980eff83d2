"""Dask collections get lazy answers that equal the eager ones."""

import collections
import os
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dqp_framework as dqp
from dqp_framework._fitting.sampling.sending import Sender
from dqp_framework._posterior.grids import lazy
from dqp_framework._sealed import Sealed

dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")

LEVELS = [0.1, 0.5, 0.9]


def never(*_, **__):
    raise AssertionError("It was computed.")


@pytest.fixture
def grid():
    z = np.random.default_rng(0).normal(size=(7, 9))
    axes = {"y": np.linspace(5309e3, 5301e3, 7), "x": np.linspace(501e3, 509e3, 9)}
    return xr.Dataset({"z": (("x", "y"), z.T)}, axes)


def test_grids(town_fit, grid):
    for query in (
        lambda at: town_fit.surface(at, LEVELS),
        lambda at: town_fit.surface(at, 0.5, predictive=True),
        lambda at: town_fit.exceedance(at, at.z + 2),
        lambda at: town_fit.exceedance(at, 2),
        lambda at: town_fit.slope_surface("z", at, LEVELS),
    ):
        with dask.config.set(scheduler=never):
            found = query(grid.chunk(x=4, y=5))
        assert found.chunksizes["x"] == (4, 4, 1)
        xr.testing.assert_allclose(found.compute(), expected := query(grid), rtol=1e-9)
        assert found.encoding["grid_mapping"] == expected.encoding["grid_mapping"]


def test_a_lazy_template_and_chunks_that_are_too_large(pacific_fit, monkeypatch):
    axes = {"lat": np.r_[-25:-10], "lon": np.r_[170:190]}
    template = xr.DataArray(np.zeros((15, 20)), axes)
    monkeypatch.setattr(lazy, "_CHUNK_ENTRIES", 1000)
    found = pacific_fit.surface(template.chunk(), LEVELS)
    assert found.chunks == ((3,), (8, 7), (10, 10))
    xr.testing.assert_allclose(found.compute(), pacific_fit.surface(axes, LEVELS), rtol=1e-9)


@pytest.mark.parametrize("query", ["predict", "band", "interval", "cdf", "z_score", "log_density"])
def test_tables(pacific_fit, pacific, query):
    ask = getattr(pacific_fit, query)
    with dask.config.set(scheduler=never):
        found = ask(frames.from_pandas(pacific, npartitions=3))
    assert found.npartitions == 3
    pd.testing.assert_frame_equal(pd.DataFrame(found.compute()), pd.DataFrame(ask(pacific)))


@pytest.fixture(scope="module")
def files(pacific, tmp_path_factory):
    """Each file numbers its rows from zero."""
    folder = tmp_path_factory.mktemp("parts")
    rows = pacific.assign(key=np.arange(150) % 7, **dict.fromkeys("abcdef", pacific.v))
    for k in range(5):
        rows[30 * k : 30 * k + 30].to_csv(folder / f"{k}.csv", index=False)
        rows[30 * k : 30 * k + 30].to_parquet(folder / f"{k}.parquet", index=False)
    return folder


READERS = {
    "csv": lambda folder: frames.read_csv(folder / "*.csv"),
    "parquet": lambda folder: frames.read_parquet(
        str(folder / "*.parquet"), columns=["lon", "lat", "v", "key"]
    ),
}
CHANGES = {
    "as read": lambda table: table,
    "with empty partitions": lambda table: table[table.lon > 189.5],
    "repartitioned": lambda table: table.repartition(npartitions=3),
    "indexed by a key that repeats": lambda table: table.set_index("key"),
    "sorted": lambda table: table.sort_values("v"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("reader", READERS)
def test_answers_line_up_with_their_rows(pacific_fit, files, reader, change):
    def answered(table):
        table = table[pacific_fit.cdf(table) >= 0]
        return table.assign(
            median=pacific_fit.predict(table[["lon", "lat"]], 0.5)[0.5],
            upper=pacific_fit.band(table, 0.5)["upper"][0.5],
            score=pacific_fit.z_score(table),
        )[["lon", "median", "upper", "score"]]

    table = CHANGES[change](READERS[reader](files))
    found, expected = answered(table).compute(), answered(table.compute().reset_index(drop=True))
    assert len(expected) > 0
    np.testing.assert_allclose(found.sort_values("lon"), expected.sort_values("lon"), rtol=1e-9)


def test_a_table_of_which_no_column_is_read(quick_fit, pacific):
    fit = quick_fit("v ~ 1", pacific)
    found = fit.predict(frames.from_pandas(pacific[["lon"]], npartitions=2))
    pd.testing.assert_frame_equal(found.compute(), fit.predict(pacific))


def test_a_table_of_geometries(town_fit, pacific_fit, town, pacific):
    points = pytest.importorskip("geopandas").points_from_xy(pacific.lon, pacific.lat, crs=4326)
    for fit, rows in ((town_fit, pd.DataFrame(town)), (pacific_fit, pd.DataFrame({"at": points}))):
        found = fit.predict(frames.from_pandas(rows, npartitions=2, sort=False))
        np.testing.assert_allclose(found.compute(), fit.predict(rows), rtol=1e-9)


def test_a_grid_of_labels_in_the_types_of_pandas(quick_fit, pacific):
    rows = pacific.assign(kind=["a", "b"] * 75)
    fit = quick_fit("v ~ lon + kind", rows, trend="linear", scale="constant")
    for dtype in ("category", "string"):
        grid = xr.Dataset.from_dataframe(rows[:6].astype({"kind": dtype}))
        found = fit.surface(grid.assign(lon=grid.lon.chunk(4)))
        np.testing.assert_allclose(found, fit.predict(rows[:6]), rtol=1e-9)


def test_mistakes_show_before_anything_is_computed(pacific_fit, pacific, town_fit, grid):
    rows = frames.from_pandas(pacific, npartitions=3)
    with pytest.raises(dqp.DataError, match="no column 'lat'"):
        pacific_fit.predict(rows[["lon"]])
    with pytest.raises(dqp.DQPError, match="95"):
        pacific_fit.predict(rows, levels=95)
    with pytest.raises(dqp.DataError, match="no 'z'"):
        town_fit.surface(grid.chunk().rename(z="w"))
    with pytest.raises(dqp.DataError, match=r"compute\(\)"):
        pacific_fit.score(rows)


def test_a_worker_passes_on_the_bytes_that_it_got_whatever_it_has_cached_since():
    received = pickle.loads(pickle.dumps(Sealed({"draws": [1, 2]})))
    received.value["cache"] = (lazy for lazy in "unpicklable")
    assert pickle.loads(pickle.dumps(received)).value == {"draws": [1, 2]}


@pytest.mark.slow
def test_a_cluster_is_sent_a_fit_or_a_plan_once(quick_fit, town, grid, tmp_path, dask_client):
    log = tmp_path / "arrivals"

    def arrive(name):
        with open(log, "a") as file:
            print(name, os.getpid(), file=file)
        return Witness(name)

    class Witness:
        """Notes each process that unpickles it."""

        def __init__(self, name):
            self.name = name

        def __reduce__(self):
            return arrive, (self.name,)

    rows = pd.DataFrame(town).assign(x=town.geometry.x, y=town.geometry.y, kind=["a", "b"] * 60)
    rows = rows.drop(columns="geometry")
    fit = quick_fit(
        "v ~ z + x + y + kind", rows, trend="linear", scale="constant", dependence="neighbours"
    )
    grid = grid.assign(kind=("x", np.array(["a", "b", "a"] * 3, object)))
    with dask_client(2) as client:
        fit.witness = Witness("grid")
        found = fit.surface(grid.chunk(x=2, y=3), LEVELS).compute()
        xr.testing.assert_allclose(found, fit.surface(grid, LEVELS), rtol=1e-9)
        fit.witness = Witness("table")
        found = fit.predict(frames.from_pandas(rows, npartitions=12, sort=False)).compute()
        pd.testing.assert_frame_equal(found, fit.predict(rows), check_index_type=False)
        sender = Sender(client.get_executor(pure=False), (Witness("plan"),), client)
        for _ in range(5):
            assert sender.run_all(getattr, [("name",)] * 4) == ["plan"] * 4
    arrivals = collections.Counter(tuple(line.split()) for line in log.read_text().splitlines())
    on_workers = {key: count for key, count in arrivals.items() if key[1] != str(os.getpid())}
    assert {name for name, _ in on_workers} == {"grid", "table", "plan"}
    # On a busy machine Dask may move the one task that holds it, which sends that again.
    assert max(on_workers.values()) <= 2

"""Neighbours by tiles, against the same fit conditioned on all of its rows at once."""

import gc
import shutil

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import dqp_framework as dqp
import dqp_plugins as plugins
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._fitting import policy
from dqp_framework._posterior.records.tiles import Tiles, _history
from dqp_framework._posterior.tiling import Tiling


@attrs.frozen
class Spherical(dqp.StationaryKernel):
    def correlation(self, distance):
        return np.where(distance < 1, 1 - 1.5 * distance + 0.5 * distance**3, 0.0)


def field(rows, seed):
    waves = np.random.default_rng(0).standard_t(3, size=(2, 150)) * 12
    rng = np.random.default_rng(seed)
    points = rng.random((rows, 2))
    y = np.cos(points @ waves + np.arange(150) ** 2).sum(axis=1) / 9 + 0.05 * rng.normal(size=rows)
    return pd.DataFrame({"y": y, "a": points[:, 0], "b": points[:, 1]})


@pytest.fixture(scope="module")
def tiled():
    near = plugins.Neighbours(Spherical(columns=["a", "b"]), count=15, adaptive=False)
    parts = {"trend": "linear", "scale": "constant", "response": "normal", "process": "none"}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"SAMPLED_ROWS": 1600, "TILE_ROWS": 3000, "PATCH_ROWS": 100}.items():
            patch.setattr(policy, name, value)
        table = dd.from_pandas(field(24_000, 1).sort_values("a", ignore_index=True), npartitions=3)
        return dqp.fit("y ~ a", table, dependence=near, seed=1, progress=False, **parts)


@pytest.mark.parametrize("stations", [False, True])
def test_a_tile_has_the_nearest_rows_of_every_thinned_copy(stations):
    rng = np.random.default_rng(1)
    points, keys = rng.random((80_000, 2)) ** [1, 2], rng.random(80_000)
    if stations:
        points[:, 0] = np.round(points[:, 0] * 3) / 3
    rows = numeric_predictors(keys.size, {"a": points[:, 0], "b": points[:, 1]})
    tiling = Tiling.of(rows.take(keys < 0.05), {"a": 1.0, "b": 1.0}, 3, keys.size, "")
    held = set(zip(*(own.tolist() for own in tiling.with_margins(rows, keys)), strict=True))
    assert len(held) < (4 if stations else 2.5) * keys.size
    asked = rng.random((400, 2))
    tiles = tiling.tiles_of(numeric_predictors(400, {"a": asked[:, 0], "b": asked[:, 1]}))
    for step in (1, 8, 64):
        copy = np.flatnonzero(keys < 1 / step)
        near = copy[KDTree(points[copy]).query(asked, 20)[1]]
        assert all(
            (row, tile) in held for own, tile in zip(near, tiles, strict=True) for row in own
        )


@pytest.mark.slow
def test_tiles_answer_as_all_the_rows_would(tiled):
    record, new = tiled._record, field(400, 2)
    tables = (pd.read_parquet(record.tiles.path(tile)) for tile in range(8))
    every = pd.concat(tables).drop_duplicates("key").sort_values("key")
    assert len(every) == record.all_rows == 24_000
    rows = record.schema.encode(new).predictors
    ours, slow = (
        own.given_all(rows)
        for own in (tiled._history_for(tiled._curves), _history(every, record.history))
    )
    # The search for neighbours is approximate, and so depends a little on the rows in its tree.
    assert np.sqrt(np.mean((ours.kriged - slow.kriged) ** 2)) < 0.1 * np.std(new["y"] - slow.kriged)
    assert_allclose(ours.spread, slow.spread, rtol=0.05)
    covered = tiled.score(new)["coverage"]
    assert abs(covered - 0.9) < 4 * np.sqrt(0.09 / len(new))


@pytest.mark.slow
def test_answers_keep_the_order_of_the_rows(tiled):
    new = field(12, 3)
    new.loc[4, "y"] = np.nan
    with pytest.warns(dqp.DataWarning):
        together = tiled.cdf(new), tiled.predict(new)
    for row in (0, 5, 11):
        assert_allclose(together[0][row], tiled.cdf(new.loc[[row]]).iloc[0])
        assert_allclose(together[1].loc[row], tiled.predict(new.loc[[row]]).iloc[0])


@pytest.mark.slow
def test_a_row_of_the_sample_is_not_its_own_neighbour(tiled):
    some = tiled._record.training.frame[:400]
    assert abs(tiled.score(some)["coverage"] - 0.9) < 4 * np.sqrt(0.09 / len(some))
    assert tiled.score(some.reset_index(drop=True))["crps"] < 0.9 * tiled.score(some)["crps"]


@pytest.mark.slow
def test_errors_are_shared_across_the_edge_of_a_tile(tiled):
    tiling = tiled._record.tiles.tiling
    name = list(tiling.units)[tiling.axes[0]]
    cut = tiling.cuts[0] * tiling.units[name]
    pair = pd.DataFrame({"a": 1.5, "b": 1.5}, [0, 1]).assign(**{name: [cut - 1e-4, cut + 1e-4]})
    assert np.corrcoef(tiled.sample(pair, 300, seed=1, joint=True))[0, 1] > 0.9


@pytest.mark.slow
def test_a_store_is_whole_and_is_read_only_where_it_is_asked(tiled, tmp_path):
    corner = field(500, 4).query("a < 0.1 and b < 0.1")
    (tmp_path / "first").write_text("an earlier fit")
    tiled.save(tmp_path / "first")
    dqp.load(tmp_path / "first").save(tmp_path / "first")
    shutil.move(tmp_path / "first", store := tmp_path / "moved")
    for path in sorted(store.glob("tiles-*/*.parquet"))[1:]:
        path.write_bytes(path.read_bytes()[:500] + bytes(99) + path.read_bytes()[599:])
    loaded = dqp.load(store)
    assert_array_equal(loaded.predict(corner), tiled.predict(corner))
    lazy = loaded.predict(dd.from_pandas(corner, npartitions=2)).compute()
    assert_allclose(lazy, tiled.predict(corner))
    with pytest.raises(dqp.StorageError, match=r"000007\.parquet is missing or damaged"):
        loaded.predict({"a": [0.99], "b": [0.99]})
    shutil.rmtree(next(store.glob("tiles-*")))
    with pytest.raises(dqp.StorageError, match="lacks its folder"):
        dqp.load(store)
    assert [path.name for path in tmp_path.iterdir()] == ["moved"]


@pytest.mark.slow
def test_a_store_does_not_replace_a_users_folder(tiled, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(dqp.StorageError, match="saved as a folder"):
        tiled.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_temporary_tiles_go_with_their_last_fit():
    tiles = Tiles.temporary(None)
    assert (folder := tiles.folder).is_dir()
    del tiles
    gc.collect()
    assert not folder.exists()

"""What is refused, partitions that are unsound, lost workers and Ctrl-C."""

import os
import shlex
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dqp_framework as dqp
import dqp_plugins as plugins
from dqp_framework._cli import main
from dqp_framework._data.partitions import passes

NEW = {"x": [1.0, 3.0]}
QUICK = shlex.split("--trend linear --scale log_linear --response normal --process none --seed 1")


def never(_part):
    raise AssertionError("a partition was read")


@pytest.mark.parametrize(
    ("formula", "arguments", "reason"),
    [
        ("y ~ x", {"weights": np.ones(3)}, "weights= must name columns"),
        ("y ~ x", {"censored": (np.ones(3), "x")}, "censored= must name columns"),
        ("y ~ x", {"clusters": "g"}, "clusters="),
        ("y ~ x", {"checkpoint": "run.nc"}, "checkpoint="),
        ("y ~ x", {"time_limit": 5}, "time_limit="),
        ("y ~ x", {"executor": ThreadPoolExecutor(1)}, "Dask client"),
        ("y ~ x", {"sampler": "hmc"}, "exact sampler 'hmc'"),
        ("y ~ x", {"fill": "linear"}, "its fill has steps"),
        ("y ~ x + (1 | g)", {"dependence": "neighbours"}, "across tiles"),
        ("y ~ x", {"dependence": plugins.Neighbours(columns=["g"])}, "no column of numbers"),
        ("y ~ z", {}, "no column 'z'"),
        ("y ~ x", {"weights": "w"}, "no column 'w'"),
        ("y ~ x", {"missing": "guess"}, "missing"),
        ("y ~ x", {"bounds": (1, 0)}, "bounds"),
    ],
)
def test_a_refusal_comes_before_any_work(formula, arguments, reason):
    empty = pd.DataFrame({"y": [1.0], "x": 1.0, "g": "a"})[:0]
    with pytest.raises(dqp.DQPError, match=reason):
        dqp.fit(formula, dd.from_map(never, range(3), meta=empty), **arguments)


@pytest.fixture
def folder(line, tmp_path):
    (folder := tmp_path / "rows").mkdir()
    for k in range(6):
        line[k::6].assign(w=1.0).to_parquet(folder / f"part{k}.parquet", index=False)
    return folder


def rewritten(change):
    return lambda path: change(pd.read_parquet(path)).to_parquet(path)


FAULTS = {
    "truncated": (lambda path: path.write_bytes(path.read_bytes()[:3000]), "read"),
    "other columns": (rewritten(lambda d: d.rename(columns={"x": "X"})), "column"),
    "other types": (rewritten(lambda d: d.astype({"x": str})), "'x' holds labels"),
    "bad weights": (rewritten(lambda d: d.assign(w=-1.0)), "non-negative"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_unsound_partition_is_named(fault, folder, plain, capsys):
    damage, cause = FAULTS[fault]
    damage(folder / "part4.parquet")
    with pytest.raises(dqp.DataError, match=rf"Partition 4 of 6 \(.*part4.parquet\).*{cause}"):
        dqp.fit("y ~ x", dd.read_parquet(folder), weights="w", **plain)
    assert main(["fit", str(folder), "y ~ x", "--weights", "w", "-o", str(folder / "f.nc")]) == 1
    assert "part4.parquet" in capsys.readouterr().err


def test_empty_partitions_do_no_harm(line, plain):
    table = dd.from_pandas(line.sort_values("x", ignore_index=True), npartitions=6)
    assert dqp.fit("y ~ x", table[table.x > 2], **plain)._record.all_rows == (line.x > 2).sum()
    with pytest.raises(dqp.DataError, match="no rows"):
        dqp.fit("y ~ x", table[table.x > 9], **plain)


def test_the_command_fits_a_folder_with_keys_in_its_names(line, plain, tmp_path):
    line["year"] = np.where(line.index < 10_000, 2023, 2024)
    line["y"] += line["year"] - 2023
    line.to_parquet(tmp_path / "rows", partition_cols=["year"])
    (tmp_path / "rows" / "_SUCCESS").touch()
    output = str(tmp_path / "fit.nc")
    assert main(["fit", str(tmp_path / "rows"), "y ~ x + year", "-o", output, *QUICK]) == 0
    direct = dqp.fit("y ~ x + year", dd.from_pandas(line, npartitions=2), **plain)
    new = NEW | {"year": 2024}
    assert_allclose(dqp.load(output).predict(new), direct.predict(new), atol=1e-6)


def test_a_folders_indices_and_gaps_are_not_taken_for_data(line, tmp_path, capsys):
    line["flag"] = pd.array(np.where(line.index == 20_000, None, line.index % 2 > 0), "boolean")
    line["region"] = np.where(line.index < 9, None, np.where(line.index % 3, "north", "south"))
    dd.from_pandas(line, npartitions=3).to_parquet(tmp_path / "rows", partition_on=["region"])
    output = str(tmp_path / "fit.nc")
    assert main(["fit", str(tmp_path / "rows"), "y ~ .", "-o", output, *QUICK]) == 0
    assert "10 of 30,000 rows" in capsys.readouterr().err
    assert set(dqp.load(output)._record.schema.columns) == {"x", "flag", "region"}
    assert main(["predict", output]) == 1
    assert "only a sample" in capsys.readouterr().err


def test_the_bar_names_each_pass(line, plain, capsys):
    dqp.fit("y ~ x", dd.from_pandas(line, npartitions=3), **plain | {"progress": True})
    shown = capsys.readouterr().err
    assert all(f"pass {k}: {name}" in shown for k, name in ((1, "census"), (4, "curves")))


@pytest.mark.slow
def test_a_cluster_outlives_ctrl_c_and_a_killed_worker(folder, plain, dask_client, tmp_path):
    def fatally(part):
        """Ends the worker that reads the fifteenth partition, which is in the third pass."""
        with (tmp_path / "reads").open("ab", buffering=0) as file:
            file.write(b".")
            if file.tell() == 15:
                os._exit(1)
        return part

    class Interrupted(passes.tqdm):
        def update(self, _count=1):
            raise KeyboardInterrupt

    table = dd.read_parquet(folder)
    here = dqp.fit("y ~ x", table, **plain)
    with dask_client(2) as client:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(passes, "tqdm", Interrupted)
            with pytest.raises(KeyboardInterrupt):
                dqp.fit("y ~ x", table, **plain)
        there = dqp.fit("y ~ x", table.map_partitions(fatally, meta=table._meta), **plain)
        whole = dqp.fit("y ~ x", table.repartition(npartitions=1), executor=client, **plain)
    assert (tmp_path / "reads").stat().st_size > 15
    for fit in (there, whole):
        assert_allclose(fit.predict(NEW), here.predict(NEW), atol=1e-8)

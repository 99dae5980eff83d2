"""A failed save leaves the old file whole, and a bad file gets a clear error."""

import os
import signal
import subprocess
import sys
import textwrap

import netCDF4
import numpy as np
import pytest
import xarray as xr

import dqp_framework as dqp
from dqp_plugins import FixedScale

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and signals")


@pytest.fixture(scope="module")
def fit():
    parts = {"trend": "linear", "scale": FixedScale("income / 9"), "process": "constant"}
    data = dqp.datasets.engel().head(30)
    return dqp.fit(
        "foodexp ~ abs(income) + income", data, sampler="laplace", progress=False, seed=1, **parts
    )


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def edit(path, old, new):
    with netCDF4.Dataset(path, "a") as file:
        assert old in file.dqp_description
        file.dqp_description = file.dqp_description.replace(old, new)


def save_in_a_new_process(path, preparation):
    script = f"""
        import os, resource, signal, sys
        import dqp_framework as dqp
        fit = dqp.load(sys.argv[1])
        {preparation}
        try:
            fit.save(sys.argv[1], data=False)
        except dqp.StorageError as error:
            print(error)
    """
    command = [sys.executable, "-c", textwrap.dedent(script), path]
    return subprocess.run(command, capture_output=True, text=True, cwd=path.parent)


@posix_only
@pytest.mark.slow
def test_a_kill_while_writing(path):
    before = path.read_bytes()
    kill = (
        "signal.signal(signal.SIGXFSZ, lambda *_: os.kill(os.getpid(), signal.SIGKILL)); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))"
    )
    assert save_in_a_new_process(path, kill).returncode == -signal.SIGKILL
    assert path.read_bytes() == before


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 30_000])
def test_a_full_disk(path, room):
    before = path.read_bytes()
    ended = save_in_a_new_process(path, f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room},) * 2)")
    assert "Is the disk full" in ended.stdout
    assert (ended.returncode, ended.stderr) == (0, "")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@posix_only
def test_saving_keeps_links_and_permissions(fit, path):
    path.chmod(0o600)
    (link := path.with_name("link.nc")).symlink_to(path)
    fit.save(link, data=False)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert "observed_data" not in dqp.load(path).tree


@pytest.mark.parametrize(
    "name",
    [
        "größe" + "日" * 80,
        pytest.param("a\\b", marks=posix_only),
        pytest.param(
            "caf\udce9", marks=pytest.mark.skipif(sys.platform != "linux", reason="bytes")
        ),
    ],
    ids=["long", "backslash", "not UTF-8"],
)
@pytest.mark.parametrize("where", ["file", "folder"])
def test_any_path_that_python_opens(fit, tmp_path, name, where):
    place = tmp_path / name / "fit.nc" if where == "folder" else tmp_path / "plain" / name
    place.parent.mkdir()
    fit.save(place)
    xr.testing.assert_identical(dqp.load(place).tree, fit.tree)
    assert list(place.parent.iterdir()) == [place]

    appended = place.rename(tmp_path / "fit.nc")
    xr.Dataset({"x": ("row", [1.0])}).to_netcdf(appended, mode="a", group="more")
    assert "more" in dqp.load(appended).tree


@posix_only
@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_a_checkpoint_takes_such_a_path_too(fit, tmp_path):
    data, run = dqp.datasets.engel().head(30), {"progress": False, "checkpoint": tmp_path / "a\\b"}
    for seed in (1, None):
        assert np.array_equal(fit.model.fit(fit.formula, data, seed=seed, **run)._draws, fit._draws)


@posix_only
def test_a_file_that_another_program_has_locked(fit, path):
    import fcntl

    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # as HDF5 does while it has a file open for writing
        assert np.array_equal(dqp.load(path)._draws, fit._draws)


def test_a_file_that_may_not_be_read_is_not_called_damaged(path, monkeypatch):
    def refuse(_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(path), "read_bytes", refuse)
    with pytest.raises(dqp.StorageError, match=r"Could not read .*Permission denied.*locked"):
        dqp.load(path)


def test_paths_that_cannot_work(fit, tmp_path):
    for place in (tmp_path, tmp_path / "absent" / "fit.nc"):
        with pytest.raises(dqp.StorageError, match="folder that exists"):
            fit.save(place)
        with pytest.raises(dqp.StorageError, match="no file"):
            dqp.load(place)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_file(path, share):
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(dqp.StorageError, match="truncated"):
        dqp.load(path)


def test_one_damaged_draw(fit, path):
    content = bytearray(path.read_bytes())
    content[content.index(fit._draws[1, 3, 4].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(dqp.StorageError, match="damaged"):
        dqp.load(path)


def test_foreign_files(path):
    path.write_text("x,y\n1,2\n")
    with pytest.raises(dqp.StorageError, match="not a netCDF file"):
        dqp.load(path)
    xr.Dataset({"x": ("row", np.arange(3))}).to_netcdf(path)
    with pytest.raises(dqp.StorageError, match="of another kind"):
        dqp.load(path)


def test_a_newer_format(path):
    with netCDF4.Dataset(path, "a") as file:
        file.dqp_format_version = 99
    with pytest.raises(dqp.StorageError, match=r"version 99.*Upgrade"):
        dqp.load(path)


@pytest.mark.parametrize("expression", ["abs(income)", "income / 9"], ids=["formula", "component"])
def test_no_code_in_a_file_is_run(path, expression, monkeypatch):
    monkeypatch.chdir(path.parent)
    edit(path, expression, "open('ran', 'w')")
    with pytest.raises(dqp.DQPError, match="are allowed"):
        dqp.load(path).predict()
    assert list(path.parent.iterdir()) == [path]


def test_no_module_that_a_file_names_is_imported(path):
    edit(path, '"name": "linear", "provider": "dqp-framework"', '"name": "s", "provider": "this"')
    with pytest.raises(dqp.PluginError, match="Install the plug-in 'this'"):
        dqp.load(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize(("old", "new"), [('"schema"', '"other"'), ('"rows": 30', '"rows": 31')])
def test_an_edited_description(path, old, new):
    edit(path, old, new)
    with pytest.raises(dqp.StorageError, match="damaged, or was edited"):
        dqp.load(path)

"""What only a real process shows: imports, pipes, signals and a read-only install."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import dqp_framework as dqp
import dqp_plugins
from dqp_framework._storage import files

DQP = [sys.executable, "-m", "dqp_framework"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], []])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", *DQP[1:], *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert ended.stdout.startswith("usage: dqp")
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "numba", "xarray", "pluggy", "attrs", "matplotlib"}


@posix_only
@pytest.mark.slow
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*DQP, "plugins"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@posix_only
@pytest.mark.slow
def test_ctrl_c_ends_a_long_run_and_keeps_its_draws(tmp_path):
    data, saved, checkpoint = (tmp_path / name for name in ("data.csv", "fit.nc", "run.nc"))
    dqp.datasets.engel().to_csv(data, index=False)
    settings = ["--chains", "2", "--warmup", "10", "--draws", "300000", "--checkpoint", checkpoint]
    with subprocess.Popen(
        [*DQP, "fit", data, "foodexp ~ income", "-o", saved, *settings],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while (
                not checkpoint.exists()
                or files.read(checkpoint, "checkpoint")[0]["progress"][1] < 20
            ):
                assert process.poll() is None
                time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            errors = process.communicate()[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert dqp.load(saved).partial


@posix_only
@pytest.mark.slow
def test_the_demo_from_a_read_only_install_with_no_home(tmp_path):
    install = tmp_path / "install"
    for package in (dqp, dqp_plugins):
        source = Path(package.__file__).parent
        shutil.copytree(source, install / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    for module in list(install.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    before = sorted(install.rglob("*"))
    caches = ("XDG_", "NUMBA_", "MPL")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(caches)}
    environment |= {"HOME": f"{os.devnull}/home", "PYTHONPATH": str(install)}
    ended = subprocess.run(
        [*DQP, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert "dqp: warning" not in ended.stderr
    assert "quantile[0.5]" in ended.stdout
    assert dqp.load(tmp_path / "engel.nc").converged
    assert (tmp_path / "engel.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(install.rglob("*")) == before

"""Ctrl-C, checkpoints and extension all lead to the draws of an unbroken run."""

import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import xarray as xr

import dqp_framework as dqp
from dqp_framework._fitting import run
from dqp_framework._fitting.sampling.chains import Runner
from dqp_framework._storage import files
from dqp_plugins import Exponential, GaussianProcess

FORMULA, DATA = "foodexp ~ income", dqp.datasets.engel().head(40)
RUN = {"chains": 2, "draws": 60, "warmup": 20, "seed": 1, "progress": False}
MODELS = {
    "hmc": dqp.Model(sampler="hmc"),
    "slice": dqp.Model(sampler="slice", fill="linear"),
    "laplace": dqp.Model(sampler="laplace"),
    "metropolis": dqp.Model(
        sampler="metropolis",
        process=GaussianProcess(Exponential(50.0)),
        trend="linear",
        scale="constant",
    ),
}
MODEL = MODELS["hmc"]

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


@pytest.fixture(scope="module")
def unbroken():
    return MODEL.fit(FORMULA, DATA, **RUN)


def assert_same_draws(fit, other):
    xr.testing.assert_equal(*(f.tree["unconstrained_posterior"] for f in (fit, other)))
    if fit.sampler == "hmc":
        xr.testing.assert_allclose(*(f.tree["sample_stats"].dataset for f in (fit, other)))
    xr.testing.assert_allclose(*(f.quantiles({"income": [500, 9000]}) for f in (fit, other)))


def press_ctrl_c(monkeypatch, after_steps):
    """Interrupt once the chains have taken so many steps, five to a round."""
    run_to = Runner.run_to

    def interrupted(runner, draws, after_round):
        def check(progress):
            after_round(progress)
            runner._steps = 5
            if progress.steps >= after_steps:
                monkeypatch.setattr(Runner, "run_to", run_to)
                raise KeyboardInterrupt

        run_to(runner, draws, check)

    monkeypatch.setattr(Runner, "run_to", interrupted)


def test_ctrl_c_keeps_the_draws_and_marks_them(unbroken, monkeypatch, tmp_path):
    press_ctrl_c(monkeypatch, 40)
    with pytest.warns(dqp.ConvergenceWarning, match="partial, with 21 draws") as caught:
        fit = MODEL.fit(FORMULA, DATA, **RUN)
    assert caught[0].filename == __file__
    fit.save(tmp_path / "fit.nc")
    loaded = dqp.load(tmp_path / "fit.nc")
    assert loaded.partial
    assert loaded.tree["posterior"].attrs["partial"] == 1
    finished = loaded.extend(39, progress=False)
    assert not finished.partial
    assert_same_draws(finished, unbroken)


def test_ctrl_c_in_warm_up_leaves_only_the_checkpoint(unbroken, monkeypatch, tmp_path):
    press_ctrl_c(monkeypatch, 10)
    with pytest.raises(KeyboardInterrupt):
        MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "run.nc", **RUN)
    without_seed = RUN | {"seed": None}
    assert_same_draws(
        MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "run.nc", **without_seed), unbroken
    )


def test_ctrl_c_after_the_last_draw_loses_nothing(unbroken, monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(run, "build_tree", interrupt)
    assert_same_draws(MODEL.fit(FORMULA, DATA, **RUN), unbroken)


@pytest.mark.parametrize(
    "sampler",
    [
        "hmc",
        "laplace",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("slice", "metropolis")),
    ],
)
def test_extending_a_loaded_fit_gives_an_unbroken_run(sampler, tmp_path):
    model = MODELS[sampler]
    model.fit(FORMULA, DATA, **RUN | {"draws": 7}).save(tmp_path / "fit.nc")
    extended = dqp.load(tmp_path / "fit.nc").extend(9, progress=False)
    assert_same_draws(extended, model.fit(FORMULA, DATA, **RUN | {"draws": 16}))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_checkpoint_resumes_after_a_signal(unbroken, tmp_path, ending):
    script = f"""
        import os, signal, sys
        import dqp_framework as dqp
        from dqp_framework._storage.checkpoints import Checkpoint

        def save_and_end(checkpoint, progress):
            checkpoint.save(progress)
            if progress.steps > 1:
                os.kill(os.getpid(), signal.{ending})

        signal.signal(signal.SIGINT, signal.default_int_handler)
        Checkpoint.save_if_due = save_and_end
        data = dqp.datasets.engel().head(40)
        dqp.fit({FORMULA!r}, data, sampler="hmc", checkpoint=sys.argv[1], **{RUN!r})
    """
    path = tmp_path / "run.nc"
    ended = subprocess.run([sys.executable, "-c", textwrap.dedent(script), path])
    assert ended.returncode == -getattr(signal, ending)
    assert 1 < files.read(path, "checkpoint")[0]["progress"][1] < 80
    assert_same_draws(MODEL.fit(FORMULA, DATA, checkpoint=path, **RUN), unbroken)


def test_a_checkpoint_belongs_to_one_run(unbroken, tmp_path, monkeypatch):
    settings = RUN | {"checkpoint": tmp_path / "run.nc"}
    MODEL.fit(FORMULA, DATA, **settings)
    monkeypatch.setattr(type(MODEL.sampler), "advance", None)  # nothing is drawn twice
    assert_same_draws(MODEL.fit(FORMULA, DATA, **settings), unbroken)
    for model, data, change in (
        (MODEL, DATA, {"seed": 2}),
        (MODEL, DATA, {"chains": 3}),
        (MODEL, DATA[1:], {}),
        (MODEL.replace(trend="linear"), DATA, {}),
    ):
        with pytest.raises(dqp.StorageError, match="of a run with another"):
            model.fit(FORMULA, data, **settings | change)


def test_a_checkpoint_never_overwrites_a_fit(unbroken, tmp_path):
    unbroken.save(tmp_path / "fit.nc")
    with pytest.raises(dqp.StorageError, match="it is a fit"):
        MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "fit.nc", **RUN)


def test_a_disk_that_fills_up_does_not_end_the_run(unbroken, tmp_path, monkeypatch):
    def full(*_):
        raise dqp.StorageError("The disk is full.")

    monkeypatch.setattr(files, "write", lambda *_: monkeypatch.setattr(files, "write", full))
    with pytest.warns(dqp.DQPWarning, match="run goes on"):
        fit = MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "run.nc", **RUN)
    assert_same_draws(fit, unbroken)


@pytest.mark.slow
def test_a_run_that_extends_itself_resumes_to_the_same_length(monkeypatch, tmp_path):
    monkeypatch.setattr(type(MODEL.sampler), "default_draws", 50)
    settings = RUN | {"draws": None, "warmup": 100}
    expected = MODEL.fit(FORMULA, DATA, **settings)
    assert expected.tree["posterior"].sizes["draw"] > 100
    press_ctrl_c(monkeypatch, 180)
    assert MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "run.nc", **settings).partial
    resumed = MODEL.fit(FORMULA, DATA, checkpoint=tmp_path / "run.nc", **settings)
    assert np.array_equal(resumed._draws, expected._draws)

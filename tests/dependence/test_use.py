"""A dependent fit's checks, runs, files and commands."""

import json
import pickle
import shlex

import netCDF4
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._plots.checks import _shares_below
from dqp_plugins import Neighbours


def version(path):
    with netCDF4.Dataset(path) as file:
        return file.dqp_format_version


def test_predictions_use_a_training_row_and_checks_leave_it_out(fit, data):
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(data))
    pd.testing.assert_series_equal(fit.cdf(), fit.cdf(data))
    strangers = data.set_axis(data.index + 1000)
    assert fit.log_density().mean() < fit.log_density(strangers).mean()
    own, given, flattered = (_shares_below(fit, rows)[0] for rows in (None, data, strangers))
    np.testing.assert_allclose(own, given)
    assert not np.allclose(own, flattered)


def test_maps_and_display(fit):
    grid = {"a": [0.0], "east": [0.1, 0.5], "north": [0.2, 0.3, 0.4]}
    assert fit.surface(grid, 0.5).shape == (1, 2, 3, 1)
    assert fit.surface({"a": [0, 1]}, 0.5, conditional=False).shape == (2, 1)
    assert np.ptp(fit.exceedance(grid, 0.0).values) > 0
    assert "rough_range: east" in repr(fit)
    assert "rough_range: east" in fit._repr_html_()


def test_workers_extending_and_pickling_change_no_draw(quick, data, fit):
    longer = quick(data, draws=30, workers=1).extend(20, progress=False, workers=2)
    np.testing.assert_array_equal(longer._draws, fit._draws)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())


@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
@pytest.mark.parametrize("parts", [{"sampler": "hmc"}, {"sampler": "auto", "fill": "linear"}])
def test_exact_samplers_go_on_from_a_checkpoint(parts, quick, data, tmp_path):
    run = {"warmup": 5, "chains": 1, **parts}
    first = quick(data.head(30), draws=4, checkpoint=tmp_path / "run.nc", **run)
    second = quick(data.head(30), draws=8, checkpoint=tmp_path / "run.nc", **run)
    np.testing.assert_array_equal(second._draws, first.extend(4, progress=False)._draws)


def test_round_trip(fit, data, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    loaded, new = dqp.load(path), data.assign(east=data.north)
    assert (version(path), repr(loaded)) == (3, repr(fit))
    for ask in (dqp.Fit.band, dqp.Fit.cdf, lambda f, rows: f.sample(rows, seed=1, joint=True)):
        np.testing.assert_array_equal(ask(loaded, new), ask(fit, new))


def test_a_named_dependence_is_not_saved_without_its_rows(fit, tmp_path):
    with pytest.raises(dqp.ModelError, match="Save it with its data"):
        fit.save(tmp_path / "fit.nc", data=False)
    assert not list(tmp_path.iterdir())


DAMAGE = {
    "no conditioning": lambda whole, own: whole.pop("conditioning"),
    "no rows": lambda whole, own: whole.pop("training"),
    "no dependence": lambda whole, own: own.update(dependence=None),
    "short residuals": lambda whole, own: own.update(residuals=own["trend_weights"]),
    "long weights": lambda whole, own: own.update(trend_weights=own["values"]),
    "inexact positions": lambda whole, own: own.update(positions=own["values"]),
    "no ranges": lambda whole, own: own.update(ranges=None),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_dependence_is_found_on_loading(name, fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    with netCDF4.Dataset(path, "a") as file:
        description = json.loads(file.dqp_description)
        DAMAGE[name](description, description["conditioning"]["fields"])
        file.dqp_description = json.dumps(description)
    with pytest.raises(dqp.StorageError, match="damaged"):
        dqp.load(path)


def test_commands(fit, data, tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    data[["a"]].to_csv("a.csv", index=False)
    start = "fit data.csv y~a -o fit.nc --chains 2 --draws 50 --seed 1 --near east north"
    assert "Leave out --no-data" in run(f"{start} --no-data", 1).err
    assert "Leave out --near" in run(f"{start} --dependence independent", 1).err
    run(start)
    for flags, kind in (
        ("data.csv --predictive", {"predictive": True}),
        ("a.csv --population", {"conditional": False}),
    ):
        found = np.array(run(f"predict fit.nc {flags} --levels 0.9").out.split()[1:], float)
        np.testing.assert_allclose(found, fit.predict(data, 0.9, **kind)[0.9], atol=1e-3)
    chosen = run(f"{start} --dependence auto --no-data --sampler laplace")
    assert "less accurate" in chosen.err
    assert "not saved with the fit" in chosen.out


def test_the_regressor_and_groups_pass_the_dependence_on(data):
    from dqp_framework.sklearn import DQPRegressor

    near, rows = Neighbours(columns="east"), data.head(40).assign(half=np.arange(40) % 2)
    regressor = DQPRegressor(dependence=near, draws=10).fit(rows[["a", "east"]], rows.y)
    groups = dqp.Model(dependence=near).fit_groups("y ~ a", rows, by="half", progress=False)
    assert {fit.dependence for fit in (regressor.fit_, *groups.values())} == {"neighbours"}

"""Rows that share noise which a new row will not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal, stats

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_plugins import ConstantProcess, Neighbours

QUICK = {"sampler": "laplace", "chains": 2, "draws": 200, "seed": 1, "progress": False}
# The normal linear model.
LINE = {"trend": "linear", "scale": "constant", "response": "normal"}
LINE["process"] = ConstantProcess(1e-3)


def batches(count, size, seed=0):
    """Half of the noise's variance is shared within a batch, and so is all of ``outer``'s."""
    rng, batch = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    inner, outer = rng.normal(size=batch.size), rng.normal(size=count)[batch]
    noise = (rng.normal(size=count)[batch] + rng.normal(size=batch.size)) / np.sqrt(2)
    return pd.DataFrame(
        {"batch": batch, "inner": inner, "outer": outer, "y": inner + outer + noise}
    )


def hours(size, memory, seed=0):
    rng = np.random.default_rng(seed)
    x = stats.zscore(ndimage.gaussian_filter1d(rng.normal(size=(size, 2)), 8, axis=0))
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size))
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": np.sin(x[:, 0]) + noise / 2})
    return table.assign(when=pd.date_range("2020", periods=size, freq="h"))


@pytest.mark.parametrize("sampler", ["laplace", "hmc"])
def test_a_slope_is_as_uncertain_as_least_squares_with_clustered_errors(sampler):
    api, data = pytest.importorskip("statsmodels.formula.api"), batches(60, 10)
    theirs = api.ols("y ~ inner + outer", data).fit("pinv", "cluster", {"groups": data["batch"]})
    with warnings.catch_warnings(action="ignore", category=dqp.ConvergenceWarning):
        options = LINE | QUICK | {"sampler": sampler}
        fit = dqp.fit("y ~ inner + outer", data, clusters="batch", **options)
    slopes = fit.tree["posterior"]["trend_coefficients"].sel(term="outer").to_numpy()
    # At least 200 independent draws give a standard deviation to 5%.
    assert slopes.std() == pytest.approx(theirs.bse["outer"], rel=4 * 0.05)
    assert theirs.bse["outer"] > 2 * api.ols("y ~ inner + outer", data).fit().bse["outer"]


def test_a_clustered_fit_is_saved_and_extended(tmp_path):
    data, new = batches(12, 10), {"inner": [0.0], "outer": [1.0]}
    fit = dqp.fit("y ~ inner + outer", data, clusters=data["batch"].to_numpy(), **LINE, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = dqp.load(tmp_path / "fit.nc")
    assert_allclose(loaded.band(new), fit.band(new))
    longer = dqp.fit("y ~ inner + outer", data, clusters="batch", **LINE, **QUICK | {"draws": 210})
    assert_allclose(loaded.extend(10, progress=False).band(new), longer.band(new))


def test_an_unused_date_makes_clusters_only_if_residuals_follow_it():
    with warnings.catch_warnings(action="error", category=dqp.DQPWarning):
        shared, free = (dqp.fit("y ~ a + b", hours(1000, memory), **QUICK) for memory in (0.9, 0))
    assert [fit.choices.taken["clusters"] for fit in (shared, free)] == ["when", "none"]
    assert shared.dependence == "independent"
    assert shared._record.training.discount > 3
    assert "rows count as one" in " ".join(repr(shared).split())


def test_without_a_date_the_order_of_the_rows_is_reported():
    data, options = hours(600, 0.9).drop(columns="when"), QUICK | {"dependence": "independent"}
    with pytest.warns(dqp.DQPWarning, match="follow each other in the table.*clusters="):
        dqp.fit("y ~ a + b", data, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        dqp.fit("y ~ a + b", data, clusters=None, **options)
        dqp.fit("y ~ a + b", data.sample(frac=1, random_state=0), **options)
    assert not [each for each in caught if "clusters=" in str(each.message)]


def test_a_date_that_only_says_where_a_survey_was_makes_no_clusters():
    rng, turns = np.random.default_rng(0), np.linspace(0, 1, 300)
    data = pd.DataFrame({"east": np.sin(40 * turns), "north": 2 * turns})
    covariance = np.exp(-3 * np.linalg.norm(data.to_numpy()[:, None] - data.to_numpy(), axis=2))
    data["z"] = np.linalg.cholesky(covariance + 0.01 * np.eye(300)) @ rng.normal(size=300)
    data["when"] = pd.date_range("2020", periods=300, freq="h")
    with warnings.catch_warnings(action="ignore"):
        fit = dqp.fit("z ~ east + north", data, **LINE, **QUICK)
    assert fit.choices.loc["clusters", "scores"]["when"] > 3
    assert fit.choices.taken["clusters"] == "none"


def test_neighbours_come_from_other_clusters():
    data = batches(10, 12)
    near = Neighbours(columns=["inner", "outer"])
    fit = dqp.fit("y ~ 1", data, clusters="batch", dependence=near, **QUICK)
    history = fit._record.history
    rows, neighbours = history.given_earlier(np.arange(120)).neighbours.nonzero()
    batch = data["batch"].to_numpy()[history.conditioning.origins]
    assert rows.size > 1000
    assert np.all(batch[rows] != batch[neighbours])


@pytest.mark.parametrize(("bend", "taken"), [(0, "slopes in outer"), (2, "curves in outer")])
def test_a_variable_of_whole_clusters_gets_a_curve_only_if_it_has_one(bend, taken):
    data = batches(30, 15)
    data["y"] += bend * data["outer"] ** 2
    fit = dqp.fit("y ~ inner + outer", data, clusters="batch", dependence="independent", **QUICK)
    assert fit.choices.taken["terms"] == taken


@pytest.mark.parametrize(
    ("clusters", "message"),
    [
        ("bach", "no column 'bach'"),
        ([1, 2], "length 2"),
        ("gappy", "in row 3"),
        ("two", "2 cluster"),
    ],
)
def test_bad_clusters_are_refused(clusters, message):
    data = batches(6, 5)
    data = data.assign(gappy=data["batch"].mask(data.index == 3), two=data["batch"] % 2)
    with pytest.raises(dqp.DataError, match=message):
        dqp.fit("y ~ inner", data, clusters=clusters, **QUICK)


def test_the_command_and_cross_validation_take_clusters(tmp_path, monkeypatch):
    (data := batches(12, 8)).to_csv(tmp_path / "rows.csv", index=False)
    words = ["--clusters", "batch", "--link", "identity", "--sampler", "laplace", "--draws", "20"]
    main(["fit", str(tmp_path / "rows.csv"), "y ~ .", "-o", str(tmp_path / "fit.nc"), *words])
    fit = dqp.load(tmp_path / "fit.nc")
    assert fit.choices.taken[["clusters", "link"]].tolist() == ["batch", "identity"]
    assert "batch" not in fit._record.schema.columns

    seen, fit_fold = [], dqp.Model.fit

    def spy(*arguments, **options):
        seen.append(fit_fold(*arguments, **options))
        return seen[-1]

    monkeypatch.setattr(dqp.Model, "fit", spy)
    dqp.cross_validate("y ~ .", data, groups="batch", clusters="batch", folds=2, **LINE, **QUICK)
    with warnings.catch_warnings(action="ignore"):
        dqp.cross_validate("y ~ a", hours(400, 0.9), time="when", folds=2, **LINE, **QUICK)
    assert [each.choices.taken["clusters"] for each in seen] == ["clusters"] * 2 + ["when"] * 2


@pytest.mark.slow
def test_bands_cover_a_curve_under_serial_noise():
    held, new = [], pd.DataFrame({"a": np.linspace(-1.5, 1.5, 7), "b": 0.0})
    for seed in range(12):
        band = dqp.fit("y ~ a + b", hours(1500, 0.9, seed), **QUICK).band(new, 0.5, probability=0.9)
        held.append(np.sin(new["a"]).between(band["lower"][0.5], band["upper"][0.5]).mean())
    assert np.mean(held) > 0.9 - 3 * max(stats.sem(held), 0.03)

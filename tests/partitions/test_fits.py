"""Fits by partitions, against the same model fitted to all the rows at once."""

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import dqp_framework as dqp
import dqp_plugins as plugins
from dqp_framework._data import prepare
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.tilting import TiltRows
from dqp_framework._posterior.records.history import own_columns, trend_values
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.search import find_mode

NEW, LEVELS = pd.DataFrame({"x": [0.5, 2.0, 3.5]}), [0.1, 0.5, 0.9]


@attrs.frozen
class Rational(dqp.StationaryKernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)


def lazy(frame, count=5):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=count)


def assert_agree(fit, other, new=NEW, within=0.25):
    """In posterior standard deviations; and those to within a fifth."""
    ours, theirs = (own.quantiles(new, LEVELS).stack(all=("chain", "draw")) for own in (fit, other))
    assert float((abs(ours.mean("all") - theirs.mean("all")) / theirs.std("all")).max()) < within
    assert_allclose(ours.std("all"), theirs.std("all"), rtol=0.2)


CASES = {
    "plain": (lambda d, _: d, {}),
    "counts": (lambda d, rng: d.assign(w=rng.integers(4, size=len(d))), {"weights": "w"}),
    "relative": (
        lambda d, _: d.assign(w=np.where(d["y"] > 1 + 2 * d["x"], 0.3, 0.1)),
        {"weights": "w", "weight_kind": "relative"},
    ),
    "censored": (lambda d, _: d.assign(y=d["y"].clip(upper=8), c=d["y"] > 8), {"censored": "c"}),
    "truncated": (lambda d, _: d[d["y"] > 2], {"truncated": (2, None)}),
    "copies": (lambda d, _: d.round(), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_the_posterior_of_all_the_rows(name, line, plain):
    change, options = CASES[name]
    frame = change(line, np.random.default_rng(1))
    fit = dqp.fit("y ~ x", lazy(frame.sort_values("y")), **plain, **options)
    assert_agree(fit, dqp.fit("y ~ x", frame, **plain, **options, clusters=None))
    used = len(frame) - (name == "counts" and (frame["w"] == 0).sum())
    assert f"{used:,}" in str(fit)
    assert len(fit.tree["observed_data"]["y"]) < len(frame) / 5


@pytest.mark.slow
def test_the_default_depends_on_neither_order_nor_partitions_nor_memory(line, monkeypatch):
    line["y"] += np.sin(3 * line["x"])
    monkeypatch.setattr(policy, "MANY_ROWS", 20_000)
    tables = (lazy(line, 2), lazy(line.sort_values("x"), 9), line)
    fits = [dqp.fit("y ~ x", table, seed=1, progress=False) for table in tables]
    for other in fits[1:]:
        assert_agree(fits[0], other, within=0.02)
    assert len(fits[2].predict()) == len(line)
    assert fits[2].extend(2, progress=False).tree["posterior"].sizes["draw"] == 252


@pytest.mark.slow
def test_a_category_with_fifty_rows_in_one_partition_is_learned(line):
    line["kind"] = np.where(line.index < 50, "rare", np.where(line.index % 2, "a", "b"))
    line["y"] += 5.0 * (line["kind"] == "rare")
    fit = dqp.fit("y ~ x + kind", lazy(line), seed=1, progress=False)
    median = fit.predict({"x": [2.0], "kind": ["rare"]}, [0.5]).iloc[0, 0]
    assert abs(median - 10) < 4 * np.exp(0.4) / np.sqrt(50)


@pytest.mark.slow
def test_a_users_kernel_and_map_reach_the_mode_of_all_the_rows(line, plain):
    rng = np.random.default_rng(2)
    line["y"] = np.sin(2 * line["x"]) + stats.johnsonsu(-1, 2).rvs(len(line), random_state=rng)
    law = plugins.Family(stats.johnsonsu, a=dqp.BoundedPrior(-3, 3), b=2.0)
    parts = plain | {"trend": plugins.GaussianProcessTrend(Rational()), "response": law}
    fit = dqp.fit("y ~ x", lazy(line), **parts)
    whole = prepare("y ~ x", line)
    bound = fit._record.bound.as_sampled()
    exact = approximate(Target(bound, whole.predictors, whole.response))
    step = fit._draws[..., : bound.size].mean(axis=(0, 1)) - exact.weights
    assert np.sqrt(step @ exact.curvature @ step / bound.size) < 0.25
    found = fit.parameters.loc["response.a"]
    assert abs(found["mean"] + 1) < 4 * found["sd"]


@pytest.mark.slow
@pytest.mark.parametrize("in_memory", [False, True])
def test_the_tilt_is_that_of_all_the_rows(in_memory, line, monkeypatch):
    rng = np.random.default_rng(3)
    empty = rng.random(len(line)) < 0.2 + 0.1 * line["x"]
    line["y"] = np.where(empty, 0.0, rng.lognormal(0.2 * line["x"], 0.4))
    monkeypatch.setattr(policy, "TILT_ROWS", 3000)
    monkeypatch.setattr(policy, "TILT_CHOICE_ROWS", 3000)
    monkeypatch.setattr(policy, "TILT_CURVATURE_ROWS", (3000, 3000))
    fit = dqp.fit("y ~ x", line if in_memory else lazy(line), seed=1, progress=False)
    assert fit.converged
    shares = fit.cdf(NEW.assign(y=0.0))
    assert np.abs(shares - 0.2 - 0.1 * NEW["x"]).max() < 4 * np.sqrt(0.25 * 3 / len(line))

    bound, whole = fit._record.bound, prepare("y ~ x", line, bounds="auto")
    first, draws = bound.first_stage, fit._draws.mean(axis=(0, 1))
    levels = Levels.of(Target(first, whole.predictors, whole.response), draws[: first.size])
    exact = find_mode(TiltRows(levels, bound.tilt).likelihood(bound.tilt), None, 0.01)
    ours = exact.likelihood.at(draws[first.size : bound.size])
    # The mode of a ninth of the rows would lose about four for each free weight.
    assert exact.point.value - ours.value < 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("groups", "formula"),
    [(20, "y ~ x + (1 | g)"), (700, "y ~ x + (1 | g) + (1 | h)"), (350, "y ~ x + (1 + x | g)")],
)
def test_every_row_informs_its_groups(groups, formula, line, plain):
    rng = np.random.default_rng(4)
    line["g"], line["h"] = rng.integers(groups, size=len(line)), rng.integers(9, size=len(line))
    effects = rng.normal(size=groups)[line["g"]] + np.sin(line["h"]) * ("h" in formula)
    effects += 0.4 * rng.normal(size=groups)[line["g"]] * line["x"] * ("+ x |" in formula)
    line["y"] += effects
    fit, other = (dqp.fit(formula, table, **plain) for table in (lazy(line), line))
    truth = (1 + 2 * line["x"] + effects)[:2000]
    errors = [np.std(own.predict(line[:2000], [0.5])[0.5] - truth) for own in (fit, other)]
    assert errors[0] < 1.1 * errors[1]

    # Under the same trend and variances, the kept rows give the effects that all the rows give.
    history, every = fit._record.history, fit._record.schema.encode(line).predictors
    kept, weights = history.conditioning, fit._draws.mean(axis=(0, 1))[None]

    def effects_of(rows, values, counts):
        left = values - trend_values(kept.trend_terms, weights, rows._in_formula())
        known = dqp.Residuals(own_columns(kept.dependence, rows), left[0], counts, left)
        return kept.dependence.effects(known)

    ours = effects_of(history.predictors, kept.values, kept.weights)
    exact = effects_of(every, line["y"].to_numpy(), np.ones(len(line)))
    assert np.sqrt(np.mean(((ours["mean"] - exact["mean"]) / exact["sd"]) ** 2)) < 0.1
    assert_allclose((ours["sd"] / exact["sd"]).median(), 1, atol=0.15)


def test_a_chunked_dataset_is_fitted_as_its_table(line, plain):
    packed = np.round(line["y"].to_numpy().reshape(150, 200) * 500).astype("int16")
    packed[:10] = -32768
    y = (("t", "x"), packed, {"scale_factor": 0.002, "_FillValue": -32768})
    grid = xr.Dataset({"y": y}, {"x": np.linspace(0, 4, 200)})
    with pytest.warns(dqp.DataWarning, match=r"2,000 of 30,000 rows .* 'y' \(2,000\)"):
        fit = dqp.fit("y ~ x", grid.chunk(t=10, x=100), **plain)
    with pytest.warns(dqp.DataWarning):
        assert_agree(fit, dqp.fit("y ~ x", grid, **plain))
    assert fit._record.all_rows == 28_000


def test_a_datasets_axes_may_be_bare_or_in_a_models_calendar(line, plain):
    time = xr.date_range("2000", periods=150, calendar="noleap", use_cftime=True)
    y = line["y"].to_numpy().reshape(150, 200) + np.arange(200) / 50 + np.arange(150)[:, None] / 30
    grid = xr.Dataset({"y": (("time", "cell"), y)}, {"time": time})
    fits = [dqp.fit("y ~ .", own, **plain) for own in (grid.chunk(time=50, cell=100), grid)]
    assert fits[0]._record.all_rows == len(line)
    assert_agree(*fits, new={"time": ["2000-02-01", "2000-05-01"], "cell": [3, 190]})


def test_averages_undo_the_samples_favour_for_rare_rows(line, plain, tmp_path):
    line["kind"] = np.where(line.index < 1500, line.index % 5, 5)
    line["y"] += 10.0 * (line["kind"] < 5)
    dqp.fit("y ~ x + C(kind)", lazy(line), **plain).save(tmp_path / "fit.nc")
    average = dqp.load(tmp_path / "fit.nc").effect("x", [0.5], values=[2.0]).mean()
    assert abs(average - 5.5) < 0.15


@pytest.mark.slow
def test_a_shape_that_is_held_is_not_taken_for_one_that_varies(monkeypatch):
    monkeypatch.setattr(policy, "SAMPLED_ROWS", 20_000)
    rng = np.random.default_rng(5)
    x = rng.uniform(0, 4, 600_000)
    table = pd.DataFrame({"x": x, "y": np.sin(x) + (1 + x / 4) * rng.gamma(5, size=x.size)})
    fit = dqp.fit("y ~ x", lazy(table), seed=1, progress=False)
    assert fit.choices.loc["pyramid", "taken"] == "sampled"
    truth = np.sin(NEW.to_numpy()) + (1 + NEW.to_numpy() / 4) * stats.gamma(5).ppf(LEVELS)
    draws = fit.quantiles(NEW, LEVELS).stack(all=("chain", "draw"))
    assert float((abs(draws.mean("all") - truth) / draws.std("all")).max()) < 4


def test_a_dataset_is_loaded_for_what_partitions_cannot_do(line, plain):
    grid = xr.Dataset.from_dataframe(line).chunk(index=10_000)
    assert len(dqp.fit("y ~ x", grid, weights=np.ones(len(line)), **plain).predict()) == len(line)


def test_a_small_table_is_its_own_sample(line, plain):
    fit = dqp.fit("y ~ x", lazy(line[:500]), **plain)
    assert sorted(fit.predict().index) == list(range(500))
    assert_agree(fit, dqp.fit("y ~ x", line[:500], **plain))


def test_rows_that_are_left_out_are_counted(line, plain):
    line.loc[:99, "x"], line.loc[100:129, "x"] = np.nan, 0.0
    with pytest.warns(dqp.DataWarning) as caught:
        dqp.fit("y ~ log(x)", lazy(line), link="identity", **plain)
    assert [str(each.message) for each in caught] == [
        "130 of 30,000 rows were left out because of missing or infinite values in 'x' (100) and "
        "other undefined values (30)."
    ]


def test_the_sample_does_not_pass_for_all_the_rows(line, plain, tmp_path):
    dqp.fit("y ~ x", lazy(line), **plain).save(tmp_path / "fit.nc")
    fit = dqp.load(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").is_file()
    with pytest.warns(dqp.DQPWarning, match="only the sample"):
        fit.predict()
    for query in (fit.total, fit.extend, fit.add_log_likelihood):
        with pytest.raises(dqp.DataError, match="30,000 training rows"):
            query()

"""Means and totals, against closed forms and against simulated responses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import Exponential, Family, Neighbours

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

QUICK = {"sampler": "laplace", "chains": 2, "draws": 200, "seed": 1, "progress": False}
PLAIN = {"trend": "linear", "scale": "constant", "process": "none", **QUICK}
NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9]}, index=list("abc"))


def table(kind, rows=600):
    rng = np.random.default_rng(0)
    x = rng.random(rows)
    y = {
        "normal": rng.normal(x),
        "skewed": np.exp(rng.normal(x, 0.7)),
        "zeros": np.exp(rng.normal(x, 0.7)) * (rng.random(rows) < 0.2 + 0.6 * x),
        "counts": rng.poisson(0.2 + x),
        "modes": 6 * (rng.random(rows) < x) + rng.normal(0, 0.5, rows),
    }[kind]
    return pd.DataFrame({"x": x, "y": y})


@pytest.fixture(scope="module")
def line():
    return dqp.fit("y ~ x", table("normal"), response="normal", **PLAIN)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("skewed", "zeros", "counts", "modes")),
        ("skewed", {"response": Family(stats.gumbel_r), "monotone": {"x": 1}}),
        ("zeros", {"dependence": "neighbours"}),
    ],
)
def test_the_mean_is_that_of_simulated_responses(kind, options):
    fit = dqp.fit("y ~ x", table(kind), **options, **QUICK)
    # The share that stands for wild values has no mean, so no sample's error would describe it.
    samples, found = fit.sample(NEW, 20_000, seed=1).clip(-60, 60), fit.mean(NEW)
    assert np.all(abs(found - samples.mean(axis=1)) < 4 * samples.sem(axis=1))
    assert fit.total(NEW, [1, 2, 3])["mean"].item() == pytest.approx(found @ [1, 2, 3])


@pytest.mark.parametrize("rows", [3, 3000])
def test_a_total_of_a_normal_line_has_the_posterior_of_the_summed_medians(line, rows):
    new = pd.DataFrame({"x": np.linspace(0, 1, rows), "area": np.linspace(1, 3, rows)})
    sums = line.quantiles(new, 0.5).to_numpy().reshape(-1, rows) @ new["area"]
    found = line.total(new, "area", coverage=0.9).loc["total"]
    expected = [sums.mean(), *np.quantile(sums, [0.05, 0.95])]
    # An end of 400 draws has an error of a tenth of their spread.
    assert found.tolist() == pytest.approx(expected, abs=0.3 * sums.std())


def test_totals_by_group_leave_out_rows_without_a_result(line):
    new = pd.DataFrame({"x": [0.1, 0.5, np.nan, 0.9, np.nan], "g": list("bbbac"), "h": 1})
    with pytest.warns(dqp.DataWarning, match="2 of 5 rows"):
        found = line.total(new, 2.0, ["g", "h"])
    assert found.index.tolist() == [("a", 1), ("b", 1), ("c", 1)]
    means = 2 * line.mean(NEW)
    assert found["mean"].tolist() == pytest.approx(
        [means["c"], means[:2].sum(), np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": [1, np.nan, 1]}, dqp.DataError, "weights is missing"),
        ({"weights": [1, 2]}, dqp.DataError, "length 2"),
        ({"by": ["a", None, "b"]}, dqp.DataError, "by is missing"),
        ({"by": "year"}, dqp.DataError, "year"),
        ({"coverage": 95}, dqp.ModelError, "coverage"),
    ],
)
def test_bad_arguments_are_named(line, options, error, message):
    with pytest.raises(error, match=message):
        line.total(NEW, **options)


def test_the_error_of_a_groups_effect_does_not_cancel_and_those_of_two_groups_partly_do():
    rng = np.random.default_rng(1)
    group = np.arange(200) % 40
    data = pd.DataFrame({"g": group, "y": rng.normal(size=40)[group] + rng.normal(size=200)})
    fit = dqp.fit("y ~ (1 | g)", data, response="normal", **PLAIN)
    tables = {"g": [0]}, {"g": [0] * 40}, {"g": np.arange(40)}
    one, alike, apart = (np.ptp(fit.total(rows).to_numpy()) for rows in tables)
    assert alike == pytest.approx(40 * one)
    assert apart == pytest.approx(2 * 1.96 * 40 / 200**0.5, rel=0.25)


def test_the_error_of_a_field_is_in_a_total():
    rng = np.random.default_rng(2)
    t = np.arange(200.0)
    y = np.linalg.cholesky(Exponential(10.0)(t) + 0.05 * np.eye(200)) @ rng.normal(size=200)
    dependence = Neighbours(Exponential(10.0), columns="t", adaptive=False)
    parts = PLAIN | {"trend": "fixed", "response": "normal", "dependence": dependence}
    fit, new = dqp.fit("y ~ 1", {"t": t, "y": y}, **parts), np.arange(300.0, 400)
    spread = np.sqrt(Exponential(10.0)(new).sum())
    assert np.ptp(fit.total({"t": new}).to_numpy()) == pytest.approx(2 * 1.96 * spread, rel=0.25)


def test_a_grid_gets_a_map(line):
    found = line.mean(xr.Dataset({"x": (("i", "j"), [[0.1, 0.5], [0.9, 0.5]])}))
    assert found.dims == ("i", "j")
    assert found.to_numpy().ravel()[:3] == pytest.approx(line.mean(NEW).to_numpy())


@pytest.mark.parametrize(
    ("law", "sides", "value"),
    [(stats.cauchy(), "lower and upper", np.nan), (stats.genextreme(-1.2), "upper", np.inf)],
)
def test_a_tail_with_no_mean_is_named(law, sides, value):
    data = {"x": np.linspace(0, 1, 200), "y": law.rvs(200, random_state=0)}
    response = Family(stats.cauchy) if np.isnan(value) else Family(stats.genextreme, c=-1.2)
    fit = dqp.fit("y ~ x", data, response=response, **PLAIN)
    for query in (fit.mean, fit.total):
        with pytest.warns(dqp.DQPWarning, match=f"The fitted {sides} tail .* has no mean"):
            np.testing.assert_array_equal(query(NEW), value)

"""Each kind of predictor, from the table to the predicted quantiles."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dqp_framework as dqp

LEVELS = [0.25, 0.5, 0.75]
X = np.array([0.2, 0.5, 0.8])
START = pd.Timestamp("2020-01-01", tz="UTC")


@pytest.fixture(scope="module")
def clean(default, line):
    return default("y ~ x", line)


def test_incomplete_rows_are_counted_and_left_out(linear, line):
    data = line.copy()
    data.loc[[3, 4], "x"], data.loc[5, "y"] = [np.nan, np.inf], -np.inf
    with pytest.warns(dqp.DataWarning, match="3 of 120 rows"):
        fit = linear("y ~ x", data)
    pd.testing.assert_frame_equal(fit.predict(), linear("y ~ x", line.drop([3, 4, 5])).predict())


@pytest.mark.parametrize("method", ["predict", "band", "interval", "cdf", "log_density", "sample"])
def test_results_stay_aligned_with_incomplete_rows(clean, method):
    new = pd.DataFrame({"x": [0.8, np.nan, 0.2, np.inf], "y": 2.0}, index=list("zyzw"))
    ask, seed = getattr(clean, method), {"seed": 1} if method == "sample" else {}
    with pytest.warns(dqp.DataWarning, match="2 of 4 rows"):
        found = ask(new, **seed)
    assert found.index.equals(new.index)
    assert np.isnan(found.to_numpy()[[1, 3]]).all()
    assert found.to_numpy()[[0, 2]] == pytest.approx(ask(new.iloc[[0, 2]], **seed).to_numpy())
    assert len(ask(new.iloc[:0])) == 0
    with pytest.warns(dqp.DataWarning, match="1 of 1 rows"):
        assert np.isnan(ask(new.iloc[[1]]).to_numpy()).all()


@pytest.mark.parametrize(
    "recode",
    [
        pytest.param(lambda x: 1.7e9 + 3600 * x, id="epoch seconds"),
        pytest.param(lambda x: 5.2e6 + 800 * x, id="metres"),
        pytest.param(lambda x: 1e-9 * x, id="tiny"),
        pytest.param(lambda x: START + pd.to_timedelta(1000 * x, unit="D"), id="dates"),
        pytest.param(lambda x: pd.to_timedelta(x, unit="D"), id="durations"),
        pytest.param(lambda x: pd.array(x, dtype="Float64"), id="nullable"),
    ],
)
@pytest.mark.slow
def test_a_predictors_units_do_not_matter(default, line, clean, gap, recode):
    fit = default("y ~ x", line.assign(x=recode(line.x.to_numpy())))
    assert gap(clean.quantiles({"x": X}, LEVELS), fit.quantiles({"x": recode(X)}, LEVELS)) < 4


@pytest.mark.slow
def test_dates_are_instants_and_may_lie_in_the_future(default, line):
    fit = default("y ~ day", line.assign(day=START + pd.to_timedelta(1000 * line.x, unit="D")))
    days = pd.to_datetime(["2021-06-01", "2025-01-01", "2200-01-01"], utc=True)
    expected = fit.predict({"day": days})
    for spelt in (days.tz_convert("Asia/Tokyo"), days.tz_localize(None), days.strftime("%F")):
        pd.testing.assert_frame_equal(fit.predict({"day": spelt}), expected)
    assert (np.diff(expected, axis=0) > 0).all()
    assert (np.diff(expected, axis=1) > 0).all()
    band = fit.band({"day": days}, 0.5)
    assert (band["upper"] - band["lower"])[0.5].is_monotonic_increasing


@pytest.mark.parametrize("model", ["linear", "default"])
@pytest.mark.slow
def test_constant_duplicated_and_collinear_columns_add_nothing(request, line, errors, model):
    def widen(data):
        return pd.DataFrame(data).assign(one=1, copy=lambda d: d.x, mix=lambda d: 3 - 2 * d.x)

    # A single short chain's Monte Carlo error would be as large as the tolerance.
    fit = functools.partial(request.getfixturevalue(model), chains=4, draws=500)
    wide = fit("y ~ x + one + copy + mix", widen(line)).predict(widen({"x": X}), LEVELS)
    assert errors(fit("y ~ x", line), {"x": X}, LEVELS, wide).max() < 0.5


@pytest.mark.parametrize(
    "values",
    [[0, 1], [1, 2, 3], [1, 2, 3, 4, 50], pd.array([False, True], "boolean"), list("bca")],
    ids=["two", "three", "five", "boolean", "labels"],
)
@pytest.mark.slow
def test_a_few_distinct_values_each_get_their_median(default, errors, values):
    position, sites = np.arange(150) % len(values), pd.DataFrame({"x": values})
    medians = np.array([0, 3, 1, 2, 5.0])[: len(values)]
    noise = 0.5 * np.random.default_rng(0).normal(size=150)
    fit = default("y ~ x", sites.iloc[position].assign(y=medians[position] + noise))
    assert errors(fit, sites, 0.5, medians[:, None]).max() < 4


def test_categories_match_by_label_and_unseen_ones_are_refused(default, line):
    fit = default("y ~ g", line.assign(g=np.where(line.x > 0.5, "high", "low")))
    reordered = pd.Categorical(["high", "low"], categories=["other", "low", "high"])
    expected = fit.predict({"g": ["high", "low"]})
    pd.testing.assert_frame_equal(fit.predict({"g": reordered}), expected)
    assert expected.loc[0, 0.5] > expected.loc[1, 0.5]
    with pytest.raises(dqp.DataError, match=r"'g'.*unseen.*'middle'"):
        fit.predict({"g": ["middle"]})


@pytest.mark.slow
def test_a_new_group_among_many_is_as_uncertain_as_the_groups_differ(default):
    rng = np.random.default_rng(0)
    effects, group = 3 * rng.normal(size=12), np.arange(180) % 12
    fit = default("y ~ C(g)", {"g": group, "y": effects[group] + rng.normal(size=180)})
    with pytest.warns(dqp.DataWarning, match="new groups"):
        spread = fit.quantiles({"g": [0, 99]}, 0.5).std("draw").values.ravel()
    assert spread[0] < 0.5
    assert 0.5 < spread[1] / effects.std() < 2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear", "default"])
def test_more_predictors_than_rows(request, model):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(12, 20))).add_prefix("x")
    data["y"] = data.x0 + 0.3 * rng.normal(size=12)
    fit = request.getfixturevalue(model)("y ~ .", data)
    assert (np.diff(fit.predict(-data)) > 0).all()
    interval = fit.interval(coverage=0.99)
    assert data.y.between(interval.lower, interval.upper).all()
    assert np.isfinite(fit.linearize()).all()


@pytest.mark.slow
def test_every_kind_of_table_gives_the_same_fit(linear, line):
    expected = linear("y ~ x", line).predict({"x": X})
    for table in (pl.DataFrame(line.to_dict("list")), line.to_dict("list"), line.to_xarray()):
        pd.testing.assert_frame_equal(linear("y ~ x", table).predict({"x": X}), expected)

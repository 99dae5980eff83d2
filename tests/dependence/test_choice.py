"""What the default chooses, and the warning that a fit with independent rows gives."""

import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

STRAIGHT = {"dependence": None, "trend": "linear", "scale": "constant", "process": "constant"}
DAYS = pd.Series(pd.date_range("2020", periods=200))


@pytest.mark.slow
def test_a_series_gets_neighbours_and_is_saved_without_them(quick, series, tmp_path):
    data = series(200, 0.9)
    fit = quick(data, "y ~ t", dependence=None)
    assert fit.dependence == "neighbours"
    with pytest.warns(dqp.DQPWarning) as caught:
        fit.save(path := tmp_path / "fit.nc", data=False)
    assert "model with independent rows" in str(caught[0].message)
    with warnings.catch_warnings(action="ignore", category=dqp.DQPWarning):
        alone = quick(data, "y ~ t", dependence="independent")
    np.testing.assert_allclose(dqp.load(path).predict(data), alone.predict(data))
    with netCDF4.Dataset(path) as file:
        assert "conditioning" not in file.dqp_description
        stored = [v[:] for group in file.groups.values() for v in group.variables.values()]
    assert not any(np.isin(data.y, values).any() for values in stored if values.dtype.kind == "f")


@pytest.mark.parametrize("pasted", [False, True])
def test_smooth_data_keep_the_independent_model(pasted, quick):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((100, 2)), columns=["east", "north"])
    data["y"] = np.round(3 * data.east + rng.normal(size=100))
    data = pd.concat([data, data.head(30 * pasted)])
    fits = [quick(data, "y ~ east + north", dependence=name) for name in (None, "independent")]
    np.testing.assert_array_equal(fits[0]._draws, fits[1]._draws)


def test_a_named_trend_stays_independent_unless_asked(quick, series):
    data = series(200, 0.9)
    with pytest.warns(dqp.DQPWarning, match=r"Neighbours\(columns=\['t'\]\)"):
        assert quick(data, "y ~ t", dependence=None, trend="linear").dependence == "independent"
    assert quick(data, "y ~ t", dependence="auto", trend="linear").dependence == "neighbours"


@pytest.mark.parametrize(
    "times",
    [DAYS, DAYS.astype(str), DAYS.dt.date, DAYS.mask(DAYS.index == 4), DAYS.dt.to_period("D")],
    ids=["dates", "text", "objects", "a gap", "periods"],
)
def test_correlation_along_a_date_outside_the_formula_is_reported(times, quick, series):
    with pytest.warns(dqp.DQPWarning, match="near in 'when' have correlated residuals"):
        quick(series(200, 0.9).drop(columns="t").assign(when=times), **STRAIGHT)


def test_correlation_in_space_is_reported(quick, field):
    with pytest.warns(dqp.DQPWarning, match="near in 'east' and 'north'"):
        quick(field(200), **STRAIGHT)


@pytest.mark.filterwarnings("error")
def test_independent_rows_raise_no_alarm(quick, series):
    data = series(200, 0.0).assign(when=DAYS, year=2020, day=np.nan, time=[[1]] * 200)
    data["date"] = DAYS.astype(str).mask(DAYS.index == 150, "soon")
    for table in (data, data.sort_values("y"), pd.concat([data, data])):
        quick(table, "y ~ t", **STRAIGHT)


@pytest.mark.slow
def test_a_rough_field_gets_neighbours(quick, field):
    assert quick(field(300), "y ~ a + east + north", dependence=None).dependence == "neighbours"


@pytest.mark.slow
def test_a_map_times_a_season_is_predicted_at_new_stations(quick):
    rng = np.random.default_rng(0)

    def stations(count):
        (a, b), month = np.repeat(rng.random((count, 2)), 18, axis=0).T, np.tile(range(18), count)
        truth = 1.5 * np.cos(3 * a) * np.sin(3 * b) + (2 - b) * np.cos(np.pi * month / 6)
        date = pd.Timestamp("2011-03-01") + pd.to_timedelta(30 * month, "D")
        y = truth + 0.3 * rng.normal(size=truth.size)
        return pd.DataFrame({"lon": 4 * a, "lat": 40 + 3 * b, "date": date, "truth": truth, "y": y})

    fit, new = quick(stations(25), "y ~ lon + lat + date", dependence=None), stations(40)
    # Closer to the truth than a measurement made at the station would be.
    assert np.sqrt(np.mean((fit.predict(new, 0.5)[0.5] - new.truth) ** 2)) < 0.3


@pytest.mark.slow
def test_the_population_band_holds_a_trend_under_autocorrelation(quick, series):
    held = []
    for seed in range(8):
        data = series(250, 0.85, seed)
        band = quick(data, "y ~ t", dependence=None).band(data, 0.5, conditional=False)
        held.append((data.t / 100).between(band["lower"][0.5], band["upper"][0.5]).mean())
    # The error is at most that of one trial a series. Independent rows hold about a third.
    assert np.mean(held) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(held))

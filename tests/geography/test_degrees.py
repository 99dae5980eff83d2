"""One place gets one answer, however its longitude is written."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_framework._folds import Scheme
from dqp_plugins import (
    AutoTrend,
    GaussianProcess,
    GreatCircle,
    LinearTrend,
    Matern32,
    Neighbours,
)

SAME = {"lon": [185.3, -174.7, 20.0, -100.0], "lat": [-17.0, -17.0, 90.0, 90.0]}


def signed(frame):
    return frame.assign(lon=(frame.lon + 180) % 360 - 180)


def globe(size, seed=0):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(-180, 180, size), np.degrees(np.arcsin(rng.uniform(-1, 1, size)))
    truth = np.sin(np.radians(lon)) * np.cos(np.radians(lat))
    return pd.DataFrame({"lon": lon, "lat": lat, "v": truth + 0.1 * rng.normal(size=size)})


def arcs(frame):
    """The haversine formula, in kilometres."""

    def arc(a, b):
        half = np.sin((a - b) / 2) ** 2
        return 2 * 6371 * np.arcsin(np.sqrt(half[1] + np.cos(a[1]) * np.cos(b[1]) * half[0]))

    return pdist(np.radians(frame[["lon", "lat"]]), arc)


def assert_one_answer(fit):
    found = fit.predict(SAME).to_numpy()
    np.testing.assert_allclose(found[::2], found[1::2], atol=1e-8)


def test_geo_gives_kilometres_on_the_ground(pacific):
    region, world = signed(pacific[:40]), globe(40)
    flat = prepare("v ~ geo(lon, lat)", region).predictors
    assert flat.names == ("geo(lon, lat)[east]", "geo(lon, lat)[north]")
    # The region reaches 12 degrees from its centre, where the map stretches by 0.7%.
    np.testing.assert_allclose(pdist(flat.points()), arcs(region), rtol=0.01)
    assert np.corrcoef(flat.points()[:, 0], pacific.lon[:40])[0, 1] > 0.99
    chords = pdist(prepare("v ~ geo(lon, lat)", world).predictors.points())
    np.testing.assert_allclose(chords, 2 * 6371 * np.sin(arcs(world) / 2 / 6371), atol=1e-4)


@pytest.mark.parametrize("centre", [(0, 50), (180, -20), (90, 85), (-75, 0)])
def test_the_predictors_do_not_depend_on_the_convention_or_the_order(centre):
    rng = np.random.default_rng(0)
    lon, lat = (np.array(centre) + rng.uniform(-5, 5, (30, 2)) * [8, 1]).T
    rows = pd.DataFrame({"lon": lon, "lat": lat, "v": rng.normal(size=30)})
    mixed = rows.assign(lon=lon % 360 - 360 * (np.arange(30) % 2))
    expected = prepare("v ~ geo(lon, lat)", rows).predictors.points()
    for other in (signed(rows), rows.assign(lon=lon % 360), mixed):
        found = prepare("v ~ geo(lon, lat)", other[::-1])
        np.testing.assert_allclose(found.predictors.points()[::-1], expected, atol=2e-6)
        assert np.ptp(found.frame.lon) == pytest.approx(np.ptp(lon))


def test_a_fit_across_the_date_line(pacific_fit, pacific, tmp_path):
    assert_one_answer(pacific_fit)
    # The noise has a standard deviation of 0.2, and the surface one of 1.7.
    assert np.std(pacific_fit.predict(pacific, 0.5)[0.5] - pacific.truth) < 0.1
    pacific_fit.save(tmp_path / "fit.nc", data=False)
    loaded = dqp.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.predict(signed(pacific)), pacific_fit.predict())
    assert pacific_fit.plot.surface().get_xlim() == pytest.approx((170, 190), abs=0.5)


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("v ~ lon + lat", {"trend": AutoTrend(GreatCircle(columns=["lon", "lat"]))}),
        ("v ~ lon * lat", {"trend": LinearTrend(), "process": GaussianProcess(GreatCircle())}),
        ("v ~ lat + lon", {"dependence": Neighbours(GreatCircle(columns=["lon", "lat"]))}),
        ("v ~ geo(lon, lat)", {"dependence": Neighbours(GreatCircle(columns=["lon", "lat"]))}),
        ("v ~ geo(lon, lat)", {"dependence": Neighbours(columns=["lon", "lat"])}),
        ("v ~ 1", {"dependence": Neighbours(Matern32(columns="geo(lon, lat)"))}),
    ],
)
@pytest.mark.slow
def test_every_part_of_a_model_sees_one_place(quick_fit, pacific, tmp_path, formula, parts):
    with warnings.catch_warnings(action="error", category=dqp.DataWarning):
        fit = quick_fit(formula, signed(pacific), **parts)
    fit.save(tmp_path / "fit.nc")
    assert_one_answer(dqp.load(tmp_path / "fit.nc"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "trend"), [("v ~ geo(lon, lat)", None), ("v ~ lon + lat", AutoTrend(GreatCircle()))]
)
def test_a_map_of_the_globe_has_no_seam(quick_fit, formula, trend):
    fit = quick_fit(formula, globe(200), trend=trend)
    lon = np.arange(-180, 180.1, 0.25)
    medians = fit.predict({"lon": lon, "lat": 0.0}, 0.5)[0.5]
    # The truth changes by up to 0.0044 a step.
    assert np.abs(np.diff(medians)).max() < 0.01
    assert np.std(medians - np.sin(np.radians(lon))) < 0.1
    assert_one_answer(fit)


def test_great_circle_refuses_kilometres(pacific):
    with pytest.raises(dqp.ModelError, match="reads degrees"):
        dqp.Model(trend=AutoTrend(GreatCircle())).sample_prior("~ geo(lon, lat)", pacific)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("v ~ geo(lat, lon)", {}, "swapped"),
        ("v ~ geo(a, b)", {"a": 40.0, "b": 120.0}, "swapped"),
        ("v ~ geo(lon, lat)", {"lat": 95.0}, "latitude in 'lat' is 95"),
        ("v ~ geo(lon, lat)", {"lon": -999.0}, "longitude in 'lon' is -999"),
        ("v ~ geo(lon, lat)", {"lon": 5e5, "lat": 5e6}, "projected"),
        ("v ~ geo(lon)", {}, "takes two columns"),
        ("v ~ log(geo(lon, lat))", {}, "nothing can be applied"),
        ("v ~ geo(lon, latt)", {}, "Did you mean 'lat'"),
        ("geo(lon, lat) ~ v", {}, "is a place"),
    ],
)
def test_bad_coordinates(pacific, formula, change, message):
    with pytest.raises(dqp.DataError, match=message):
        prepare(formula, pacific.assign(**change))


def test_bad_new_coordinates(pacific_fit):
    with pytest.raises(dqp.DataError, match="swapped"):
        pacific_fit.predict({"lon": [-17], "lat": [175]})
    with pytest.warns(dqp.DataWarning, match="545 in 'lon' is out of range"):
        pacific_fit.predict({"lon": [545], "lat": [-17]})
    with pytest.warns(dqp.DataWarning, match=r"missing or infinite values in 'lon' \(2\)"):
        found = pacific_fit.predict({"lon": [np.nan, np.inf, 180], "lat": -17}, 0.5)
    assert found[0.5].isna().tolist() == [True, True, False]


def test_a_swap_that_stays_in_range_is_noticed(pacific):
    europe = pacific.assign(lon=pacific.lon - 170, lat=pacific.lat + 70)
    schema = prepare("v ~ geo(lon, lat)", europe).schema
    with pytest.warns(dqp.DataWarning, match="swapped"):
        schema.encode({"lon": europe.lat / 2 + 26, "lat": europe.lon / 2 + 5})


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("lon", np.r_[170:180, -180:-170], True),
        ("Longitude", np.r_[350:360, 0:10], True),
        ("site_lon", np.linspace(-180, 175, 20), True),
        ("lon", np.r_[170:190], False),
        ("lon", np.linspace(-125, 140, 20), False),
        ("along", np.r_[170:180, -180:-170], False),
        ("long", np.linspace(0, 3000, 20), False),
    ],
)
def test_plain_longitudes_across_a_seam_are_warned_of(name, values, warns):
    rows = {name: values + 0.5, "v": np.random.default_rng(0).normal(size=20)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        dqp.Model(trend="linear", scale="constant").bind(f"v ~ {name}", rows)
    assert any(f"geo({name}, " in str(own.message) for own in caught) == warns


def test_plain_longitudes_in_another_convention_are_warned_of(quick_fit, pacific):
    fit = quick_fit("v ~ lon + lat", pacific, trend="linear", scale="constant")
    with pytest.warns(dqp.DataWarning, match=r"-175 in 'lon' is the training rows' 185.*geo\("):
        fit.predict({"lon": [-175], "lat": [-17]})


def test_a_dot_leaves_out_the_columns_of_a_place(pacific):
    assert prepare("v ~ geo(lon, lat) + .", pacific).schema.plain_columns == {"truth"}


def test_blocks_of_a_place_do_not_depend_on_the_convention(pacific):
    def folds(rows, blocks):
        scheme = Scheme.read(rows, 3, None, blocks, 4.0, None)
        return scheme.splits(np.arange(len(rows)), np.random.default_rng(0))[0][0]

    assert np.array_equal(folds(signed(pacific), "geo(lon, lat)"), folds(pacific, ["lon", "lat"]))

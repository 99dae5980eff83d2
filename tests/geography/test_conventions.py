"""Grids and points in the CF conventions give what their plain equivalents give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dqp_framework as dqp
from dqp_framework._data import as_frame, prepare

geopandas, pyproj = pytest.importorskip("geopandas"), pytest.importorskip("pyproj")
rasterio, cftime = pytest.importorskip("rasterio"), pytest.importorskip("cftime")
pytest.importorskip("rioxarray"), pytest.importorskip("dask")

X, Y = np.array([502e3, 505e3, 508e3]), np.array([5307e3, 5303e3])
UTM, OTHER = pyproj.CRS(32632).to_cf(), pyproj.CRS(32633).to_cf()
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
SATELLITE = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35785831.0,
    "sweep_angle_axis": "y",
}
STRAIGHT = {"trend": "linear", "scale": "constant"}


def grid_of(x=X, y=Y, axes=({}, {}), named="crs", **mappings):
    z = (("y", "x"), np.ones((len(y), len(x))), {"grid_mapping": named} if named else {})
    scalars = {name: ((), 0, own) for name, own in mappings.items()}
    return xr.Dataset({**scalars, "z": z}, {"x": ("x", x, axes[0]), "y": ("y", y, axes[1])})


def in_units(unit):
    return {"units": unit}, {"units": unit}


def with_degrees(grid, crs=32632, x=X, y=Y):
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    east, north = (("y", "x"), lon, {"units": "degree_E"}), (("y", "x"), lat, {"units": "degree_N"})
    return grid.assign_coords(along=east, up=north)


def at_points(fit, x, y, crs):
    points = geopandas.points_from_xy(np.ravel(x), np.ravel(y), crs=crs)
    return fit.predict(geopandas.GeoDataFrame({"z": np.ones(len(points))}, geometry=points), 0.5)[
        0.5
    ]


def assert_at(fit, grid, tmp_path=None, x=X, y=Y, crs=32632):
    """Eager and lazy cells lie at those places, and so do those of a GeoTIFF, given a folder."""
    expected = at_points(fit, *np.meshgrid(x, y), crs)
    for own in (grid.chunk(x=2), grid):
        surface = fit.surface(own, 0.5)
        np.testing.assert_allclose(surface.values.ravel(), expected, atol=1e-4)
    if tmp_path:
        surface.rio.to_raster(tmp_path / "map.tif")
        with rasterio.open(tmp_path / "map.tif") as file:
            pixels = at_points(fit, *file.xy(*np.indices(file.shape).reshape(2, -1)), file.crs)
        np.testing.assert_allclose(pixels, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::dqp_framework.DataWarning", "ignore:.*multiple fill values")
@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.int16([-50, 50, -99]), {"scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -99}),
        (np.int8([50, -106, -1]), {"scale_factor": 0.01, "_Unsigned": "true", "_FillValue": -1}),
        ([0.5, 1.5, -99], {"_FillValue": -1.0, "missing_value": -99.0}),
        ([0.5, 1.5, -99], {"missing_value": [-98.0, -99.0]}),
        ([0.5, 1.5, -99], {"missing_value": "-99"}),
        (np.float32([0.5, 1.5, 1e20]), {"missing_value": 1e20}),
    ],
)
def test_packed_and_missing_values(town_fit, stored, attributes):
    plain = xr.Dataset({"z": ("x", [0.5, 1.5, np.nan])}, {"x": X, "y": Y})
    coded = plain.assign(z=("x", stored, attributes))
    for grid in (coded, coded.chunk(x=2), coded.set_coords("z")):
        np.testing.assert_allclose(town_fit.surface(grid), town_fit.surface(plain))
    pd.testing.assert_frame_equal(as_frame(coded), as_frame(plain), check_dtype=False)
    np.testing.assert_allclose(as_frame({"z": coded.z}).z, plain.z)
    assert coded.z.attrs.keys() == attributes.keys()


def test_a_packed_threshold_and_packed_axes(town_fit):
    threshold = xr.DataArray(np.int16([20, 25, 30]), dims="x", attrs={"scale_factor": 0.1})
    found = town_fit.exceedance(grid_of(crs=UTM), threshold)
    expected = town_fit.exceedance(grid_of(crs=UTM), xr.DataArray([2, 2.5, 3], dims="x"))
    np.testing.assert_allclose(found, expected)
    assert_at(town_fit, grid_of(X / 1000, Y, ({"scale_factor": 1000.0}, {}), crs=UTM))


def test_a_datasets_training_rows():
    y = ("t", [1.0, 2, -99, 4], {"_FillValue": -99.0})
    edges = (("t", "end"), np.zeros((4, 2)))
    data = xr.Dataset({"y": y, "edges": edges}, {"t": ("t", np.arange(4), {"bounds": "edges"})})
    with pytest.warns(dqp.DataWarning, match="1 of 4 rows") as caught:
        assert prepare("y ~ t", data, resolution=0).response.values.tolist() == [1, 2, 4]
    assert len(caught) == 1
    with pytest.warns(dqp.DataWarning, match=r"drop_dims\(\['depth'\]\)"):
        prepare("y ~ t", data.isel(t=[0, 1, 3]).assign(salt=("depth", [1, 2])), resolution=0)


@pytest.mark.parametrize(
    "named", ["crs", "crs: x y", "wgs: lat lon crs : y x", "other: a b crs: x y"]
)
def test_the_mapping_that_a_predictor_names(town_fit, tmp_path, named):
    grid = grid_of(named=named, other=OTHER, wgs=pyproj.CRS(4326).to_cf(), crs=UTM)
    grid["unread"] = grid.z.assign_attrs(grid_mapping="other")
    assert_at(town_fit, grid, tmp_path)
    assert_at(town_fit, xr.decode_cf(grid, decode_coords="all"))


def test_a_mapping_with_a_dimension_or_in_an_attribute(town_fit, tmp_path):
    x, y = np.array([1003e3, 1006e3, 1009e3]), np.array([6093e3, 6088e3])
    grid = grid_of(x, y).assign(crs=("time", [0, 0], pyproj.CRS(3857).to_cf()))
    assert_at(town_fit, grid, tmp_path, x, y, 3857)
    assert_at(town_fit, grid_of(x, y, named="").assign_attrs(crs="EPSG:3857"), None, x, y, 3857)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("km", 1e3),
        ("Kilometers", 1e3),
        ("feet", 0.3048),
        ("US_survey_foot", 1200 / 3937),
        ("100 m", 100),
    ],
)
def test_units_of_length(town_fit, tmp_path, unit, metres):
    spelt_out = {k: v for k, v in UTM.items() if k != "crs_wkt"} | {"false_easting": 5e5 / metres}
    for mapping in (UTM, spelt_out):
        assert_at(town_fit, grid_of(X / metres, Y / metres, in_units(unit), crs=mapping), tmp_path)


def test_a_satellites_angles(town_fit):
    x, y = np.array([632e3, 635e3, 638e3]), np.array([4376e3, 4373e3])
    grid = grid_of(x / 35785831, y / 35785831, in_units("rad"), crs=SATELLITE)
    assert_at(town_fit, grid, None, x, y, pyproj.CRS.from_cf(SATELLITE))


def test_a_rotated_pole(town_fit):
    x, y, crs = np.array([-6.03, -6.0, -5.97]), np.array([-2.46, -2.5]), pyproj.CRS.from_cf(POLE)
    axes = [{"standard_name": f"grid_{own}"} for own in ("longitude", "latitude")]
    grid = grid_of(x, y, axes, crs=POLE)
    for own in (
        grid,
        with_degrees(grid, crs, x, y),
        with_degrees(grid, crs, x, y).drop_vars("crs"),
    ):
        assert_at(town_fit, own, None, x, y, crs)
    surface = town_fit.surface(grid.rename(x="lon", y="lat"), 0.5)
    np.testing.assert_allclose(surface, town_fit.surface(grid, 0.5))
    assert (surface.rio.crs.is_geographic, surface.lat.standard_name) == (True, "grid_latitude")


def test_rotated_axes_with_the_names_of_the_formulas_columns(pacific_fit):
    pole = POLE | {"grid_north_pole_latitude": 72.0, "grid_north_pole_longitude": 180.0}
    axes = [{"standard_name": f"grid_{own}"} for own in ("longitude", "latitude")]
    x, y = [178.0, 182], [-37.0, -35]
    with pytest.warns(dqp.DataWarning, match="no true latitude"):
        found = pacific_fit.surface(grid_of(x, y, axes, crs=pole).rename(x="lon", y="lat"), 0.5)
    expected = at_points(pacific_fit, *np.meshgrid(x, y), pyproj.CRS.from_cf(pole))
    np.testing.assert_allclose(found.values.ravel(), expected)


def test_true_degrees_beside_other_axes(town_fit, tmp_path):
    marks = {"axis": "X", "units": "m"}, {"axis": "Y", "units": "m"}
    local = with_degrees(grid_of(X - X[0], Y - Y[0], marks, named=""))
    assert_at(town_fit, local)
    assert town_fit.surface(local).rio.crs is None
    assert_at(town_fit, with_degrees(grid_of(X / 1e3, Y / 1e3, in_units("km"), crs=UTM)), tmp_path)
    assert_at(town_fit, grid_of(crs=UTM).assign_coords(lon=9.0, lat=47.9), tmp_path)
    corners = (("y", "x", "corner"), np.zeros((2, 3, 4)), {"units": "degree_N"})
    assert_at(town_fit, xr.Dataset({"corners": corners}).merge(local))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (grid_of(named="", a=UTM, b=OTHER), "different grid mappings"),
        (grid_of(named="gone", a=UTM), "lost its CRS"),
        (grid_of(axes=in_units("paces"), crs=UTM), "paces"),
        (grid_of(axes=({"units": "m"}, {"units": "km"}), crs=UTM), "same unit"),
        (grid_of([1, 2], [3], in_units("km"), crs=pyproj.CRS(4326).to_cf()), "'km'.*degrees"),
        (grid_of([1, 2], [3], named="").rename(x="rlon", y="rlat"), "rotated pole"),
        (grid_of(crs=pyproj.CRS(4978).to_cf()), "geocentric"),
        (grid_of(axes=({"scale_factor": "big"}, {}), crs=UTM), "scale_factor of 'x'"),
    ],
)
def test_grids_that_cannot_be_placed(town_fit, grid, message):
    with pytest.raises(dqp.DataError, match=message):
        town_fit.surface(grid)


def test_geocentric_points(town_fit, town):
    to_space = pyproj.Transformer.from_crs(town.crs.to_3d(), 4978, always_xy=True)
    xyz = to_space.transform(town.geometry.x, town.geometry.y, np.full(len(town), 300.0))
    in_space = town.set_geometry(geopandas.points_from_xy(*xyz, crs=4978))
    np.testing.assert_allclose(town_fit.predict(in_space), town_fit.predict(town), atol=1e-6)
    found, expected = (prepare("v ~ geometry", own).frame for own in (in_space, town.to_crs(4326)))
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))
    with pytest.raises(dqp.DataError, match="three coordinates"):
        town_fit.predict(in_space.set_geometry(in_space.force_2d()))


@pytest.mark.parametrize("calendar", ["noleap", "all_leap", "360_day", "julian", "standard"])
@pytest.mark.parametrize("year", ["0001", "1999", "2400"])
def test_a_calendars_days_keep_their_order_and_their_names(calendar, year):
    days = xr.date_range(f"{year}-01-01", periods=800, calendar=calendar, use_cftime=True)
    found = as_frame({"t": days}).t.to_numpy()
    assert (np.diff(found) > np.timedelta64(0)).all()
    kept = days.month != 2
    assert (found[kept] == np.array([day.isoformat() for day in days[kept]], "M8[us]")).all()


def test_a_fit_in_a_model_calendar(quick_fit, tmp_path):
    days = xr.date_range("2001-01-30", periods=60, freq="30D", calendar="360_day", use_cftime=True)
    y = np.arange(60) / 12 + np.random.default_rng(0).normal(0, 0.1, 60)
    data = xr.Dataset({"y": ("time", y)}, {"time": days})
    fit = quick_fit("y ~ time", data, **STRAIGHT)
    expected = fit.predict(levels=0.5)
    np.testing.assert_allclose(expected[0.5], np.arange(60) / 12, atol=0.15)
    fit.save(tmp_path / "fit.nc")
    loaded = dqp.load(tmp_path / "fit.nc")
    units = {"units": "days since 2001-01-01", "calendar": "360_day"}
    counted = xr.Dataset(coords={"time": ("time", 29 + 30 * np.arange(60), units)})
    for found in (
        loaded.predict(levels=0.5),
        loaded.predict(data.to_dataframe().reset_index(), 0.5),
        loaded.predict(counted, 0.5),
        loaded.surface(counted, 0.5),
        loaded.surface(data.chunk(time=25), 0.5),
    ):
        np.testing.assert_allclose(found, expected)
    assert fit.predict({"time": "2001-03-30"}, 0.5).iloc[0, 0] == pytest.approx(expected.iloc[2, 0])
    assert fit.surface(data).indexes["time"].equals(days)
    assert fit.effect("time", 0.5, values=days[:2]).sizes["value"] == 2


@pytest.mark.parametrize("calendar", ["noleap", "standard"])
@pytest.mark.parametrize("dtype", [int, float])
def test_a_missing_count_of_time_is_no_date(calendar, dtype):
    said = {"units": "days since 2000-01-01", "calendar": calendar, "_FillValue": dtype(-9)}
    data = xr.Dataset({"t": ("i", np.array([-9, 5], dtype), said)})
    for own in (data, data.chunk(1)):
        assert as_frame(own).t.tolist() == [pd.NaT, pd.Timestamp("2000-01-06")]


def test_the_levels_of_a_stacked_dimension_are_decoded():
    data = xr.Dataset(coords={"x": ("x", [1, 2], {"scale_factor": 0.5}), "y": [3]})
    assert as_frame(data.stack(cell=["x", "y"])).x.tolist() == [0.5, 1]


def test_a_run_that_starts_in_year_one_is_drawn(quick_fit, tmp_path):
    days = xr.date_range("0001-01-01", periods=60, freq="MS", calendar="noleap", use_cftime=True)
    fit = quick_fit("y ~ t", {"t": days, "y": np.random.default_rng(0).normal(size=60)}, **STRAIGHT)
    (ax := fit.plot.curves()).figure.savefig(tmp_path / "curves.png")
    assert "0003" in [label.get_text().zfill(4) for label in ax.get_xticklabels()]


def test_counts_of_time_stay_numbers_for_a_fit_to_numbers(quick_fit, pacific):
    fit = quick_fit("v ~ lon", pacific, **STRAIGHT)
    counted = xr.Dataset({"lon": ("i", [175, 180], {"units": "days since 2000-01-01"})})
    for found in (fit.predict(counted), fit.predict(dict(counted)), fit.surface(counted)):
        np.testing.assert_allclose(found, fit.predict({"lon": [175, 180]}))
    months = xr.Dataset({"t": ("i", [1, 2], {"units": "months since 2000-01-01"})})
    assert as_frame(months).t.tolist() == [1, 2]

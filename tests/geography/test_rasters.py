"""Surfaces know where they lie."""

import pickle

import numpy as np
import pytest
import xarray as xr

import dqp_framework as dqp

geopandas, rasterio = pytest.importorskip("geopandas"), pytest.importorskip("rasterio")
rioxarray = pytest.importorskip("rioxarray")

LEVELS = [0.1, 0.9]
UTM = {"x": np.linspace(501e3, 509e3, 5), "y": np.linspace(5309e3, 5301e3, 4)}


def assert_lands(fit, surface, path, epsg, **others):
    """Each pixel of the GeoTIFF holds the prediction at the place where GDAL says that it is."""
    surface.rio.to_raster(path)
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == epsg
        x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
        places = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(x, y), crs=epsg)
        expected = fit.predict(places.assign(**others), LEVELS)
        np.testing.assert_allclose(file.read().reshape(2, -1).T, expected, atol=1e-6)


def test_axes_in_the_fits_crs(town_fit, tmp_path):
    surface = town_fit.surface(UTM | {"z": 1.0}, LEVELS)
    assert surface.dims == ("level", "y", "x")
    assert surface.x.attrs == {
        "axis": "X",
        "standard_name": "projection_x_coordinate",
        "units": "m",
    }
    assert_lands(town_fit, surface, tmp_path / "map.tif", 32632, z=1.0)
    surface.to_netcdf(tmp_path / "map.nc")
    with xr.open_dataarray(tmp_path / "map.nc", decode_coords="all") as reopened:
        assert reopened.rio.crs.to_epsg() == 32632
    assert town_fit.exceedance(UTM | {"z": 1.0}, 2).rio.crs.to_epsg() == 32632
    assert town_fit.slope_surface("z", UTM, 0.5).rio.crs.to_epsg() == 32632


def test_bands_are_labelled_with_their_levels(town_fit, tmp_path):
    def labels(surface):
        surface.rio.to_raster(tmp_path / "map.tif")
        with rasterio.open(tmp_path / "map.tif") as file:
            return file.descriptions

    surface = town_fit.surface(UTM | {"z": 1.0}, LEVELS)
    assert labels(surface) == ("level 0.1", "level 0.9")
    assert labels(surface.sel(level=0.9)) == ("level 0.9",)
    assert labels(surface.sel(level=[0.9, 0.1])) == ("level 0.9", "level 0.1")
    assert labels(surface[1] - surface[0]) == ("quantiles",)
    assert len(labels(surface.where(surface > 1).sel(level=0.9))) == 1
    assert labels(surface.assign_attrs(long_name="rain")) == ("rain", "rain")
    assert labels(pickle.loads(pickle.dumps(surface))) == ("level 0.1", "level 0.9")
    lazy = town_fit.surface(xr.Dataset({"z": ("x", np.ones(5))}, UTM).chunk(x=2), LEVELS)
    assert labels(lazy) == ("level 0.1", "level 0.9")


def test_axes_in_degrees(town_fit, pacific_fit, tmp_path):
    degrees = {"lon": np.linspace(9.01, 9.1, 3), "lat": np.linspace(47.86, 47.93, 4), "z": 0.0}
    assert_lands(town_fit, town_fit.surface(degrees, LEVELS), tmp_path / "a.tif", 4326, z=0.0)
    surface = pacific_fit.surface({"lon": np.r_[172:189:4], "lat": np.r_[-24:-11:4]}, LEVELS)
    assert surface.lat.attrs["units"] == "degrees_north"
    assert_lands(pacific_fit, surface, tmp_path / "b.tif", 4326)


def test_a_raster_of_predictors_in_another_crs(town_fit, tmp_path):
    values = np.arange(20.0).reshape(4, 5) / 10
    raster = xr.DataArray(values, UTM, ("y", "x")).rio.write_crs(32632).rio.write_nodata(np.nan)
    raster.rio.reproject(3857, shape=(3, 4)).fillna(0).rio.to_raster(tmp_path / "z.tif")
    with rioxarray.open_rasterio(tmp_path / "z.tif") as opened:
        z = opened.squeeze("band").rename("z").load()
    surface = town_fit.surface(z, LEVELS)
    assert_lands(town_fit, surface, tmp_path / "map.tif", 3857, z=z.values.ravel())
    assert town_fit.plot.surface(z).get_xlabel() == "x"


def test_plain_columns_keep_their_grids_crs_and_order(quick_fit, town):
    rows = town.assign(x=town.geometry.x, y=town.geometry.y)
    fit = quick_fit("v ~ x + y", rows, trend="linear", scale="constant")
    # A netCDF file that is opened plainly has its grid mapping among the variables.
    grid = xr.Dataset(coords=UTM).rio.write_crs(32632).reset_coords("spatial_ref")
    surface = fit.surface(grid, LEVELS)
    assert (surface.dims, surface.rio.crs.to_epsg()) == (("x", "y", "level"), 32632)
    assert fit.surface(UTM, LEVELS).rio.crs is None


def test_a_grid_that_is_nowhere(town_fit, pacific_fit):
    with pytest.raises(dqp.DataError, match="no coordinates on a map"):
        town_fit.surface({"z": [0, 1]})
    with pytest.raises(dqp.DataError, match="out of range for degrees"):
        pacific_fit.surface(UTM)


def test_the_units_of_the_axes_are_read(town_fit, tmp_path):
    axes = {name: (name, values / 1000, {"units": "km"}) for name, values in UTM.items()}
    surface = town_fit.surface(xr.Dataset({"z": 1.0}, axes), LEVELS)
    assert_lands(town_fit, surface, tmp_path / "km.tif", 32632, z=1.0)
    east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
    axes = {"X": ("X", [9.02, 9.06], east), "Y": ("Y", [47.87, 47.9], north)}
    surface = town_fit.surface(xr.Dataset({"z": 1.0}, axes), LEVELS)
    assert_lands(town_fit, surface, tmp_path / "degrees.tif", 4326, z=1.0)
    with pytest.warns(dqp.DataWarning, match="look like degrees"):
        town_fit.surface({"x": [9.02, 9.06], "y": [47.87, 47.9], "z": 1.0})


def test_what_a_file_says_of_a_raster_is_heeded(town_fit):
    z = xr.DataArray(np.zeros((4, 5)), UTM, ("y", "x"), "z", {"_FillValue": -9999})
    z[0, 0] = -9999
    with pytest.warns(dqp.DataWarning, match="1 of 20 rows"):
        assert town_fit.surface(z, 0.5).isnull()[0, 0, 0]
    with pytest.raises(dqp.DataError, match="lost its CRS"):
        town_fit.surface(z.assign_attrs(grid_mapping="crs"))


def test_an_axis_that_jumps_at_the_date_line_is_warned_of(pacific_fit):
    with pytest.warns(dqp.DataWarning, match="GeoTIFF"):
        pacific_fit.surface({"lon": [178, 179, -180, -179], "lat": [-17, -16]})

"""A GeoDataFrame's geometry is a place, in any coordinate reference system."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_plugins import Neighbours

geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")


def test_points_are_their_coordinates(town):
    expected = np.column_stack([town.z, town.geometry.x, town.geometry.y])
    renamed = town.rename_geometry("the place")
    for formula, rows in (("v ~ z + geometry", town), ("v ~ . - truth", renamed)):
        np.testing.assert_array_equal(prepare(formula, rows).predictors.points(), expected)
    assert list(town) == ["z", "truth", "v", "geometry"]


def test_predictions_keep_the_index_in_any_crs_and_after_a_load(town, town_fit, tmp_path):
    expected = town_fit.predict()
    assert expected.index.equals(town.index)
    # The noise has a standard deviation of 0.2.
    assert np.std(expected[0.5] - town.truth) < 0.1
    town_fit.save(tmp_path / "with.nc")
    town_fit.save(tmp_path / "without.nc", data=False)
    for fit in (town_fit, dqp.load(tmp_path / "with.nc"), dqp.load(tmp_path / "without.nc")):
        for crs in (32632, 4326, 3857):
            pd.testing.assert_frame_equal(fit.predict(town.to_crs(crs)), expected, atol=1e-7)
    pd.testing.assert_frame_equal(town_fit.predict(town.rename_geometry("at")[:1]), expected[:1])


def test_a_polygon_stands_at_its_centroid(town, town_fit):
    corner = shapely.Polygon([(0, 0), (900, 0), (0, 300)])
    moved = [shapely.affinity.translate(corner, p.x - 300, p.y - 100) for p in town.geometry]
    areas = town.set_geometry(moved, crs=town.crs).to_crs(4326)
    np.testing.assert_allclose(town_fit.predict(areas), town_fit.predict(), atol=1e-6)


def test_geometries_in_degrees_are_geo(pacific, pacific_fit):
    points = geopandas.points_from_xy(pacific.lon, pacific.lat, crs=4326)
    rows = geopandas.GeoDataFrame(pacific[["v"]], geometry=points)
    np.testing.assert_allclose(
        prepare("v ~ geometry", rows).predictors.points(),
        prepare("v ~ geo(lon, lat)", pacific).predictors.points(),
    )
    found = pacific_fit.predict(rows.geometry.to_crs(3832))
    np.testing.assert_allclose(found, pacific_fit.predict(), atol=1e-6)
    halves = shapely.box(178, -18, 180, -16) | shapely.box(-180, -18, -176, -16)
    cut = pacific_fit.predict(geopandas.GeoSeries([halves], crs=4326))
    np.testing.assert_allclose(cut, pacific_fit.predict({"lon": 181, "lat": -17}))


def test_empty_and_missing_geometries_are_named(town, town_fit):
    rows = town.set_geometry([shapely.Point(), None, *town.geometry[2:]], crs=town.crs)
    for use in (town_fit.predict, lambda rows: prepare("v ~ geometry", rows)):
        with pytest.warns(dqp.DataWarning, match=r"empty or missing geometries in 'geometry' \(2"):
            use(rows)
    with pytest.warns(dqp.DataWarning):
        assert town_fit.predict(rows[:2]).isna().all(axis=None)


def test_a_missing_or_a_wrong_crs_is_named(town, town_fit):
    bare = town.set_geometry(np.array(town.geometry.array), crs=None).set_crs(
        None, allow_override=True
    )
    with pytest.raises(dqp.DataError, match=r"no CRS.*UTM zone 32N"):
        town_fit.predict(bare)
    with pytest.warns(dqp.DataWarning, match="no CRS"):
        schema = prepare("v ~ geometry", bare).schema
    with pytest.raises(dqp.DataError, match="had no CRS"):
        schema.encode(town)
    with pytest.raises(dqp.DataError, match="out of range for degrees"):
        town_fit.predict(bare.set_crs(4326))
    with pytest.warns(dqp.DataWarning, match="look like degrees"):
        town_fit.predict(town.to_crs(4326).set_crs(32632, allow_override=True))
    with pytest.warns(dqp.DataWarning, match="swapped"):
        town_fit.predict(town.set_geometry(town.to_crs(4326).transform(np.fliplr)))
    with pytest.raises(dqp.DataError, match="no geometry"):
        town_fit.predict({"z": [0.0]})


@pytest.mark.parametrize("form", ["wkt", "wkb"])
def test_encoded_geometries_are_not_categories(town, form):
    with pytest.raises(dqp.DataError, match=f"from_{form}"):
        prepare("v ~ geometry", getattr(town, f"to_{form}")())


def test_maps_of_points_and_polygons(town, town_fit):
    from matplotlib import pyplot

    ax = town_fit.plot.surface(town, 0.9)
    np.testing.assert_allclose(ax.collections[0].get_array(), town_fit.predict(levels=0.9)[0.9])
    areas = town.set_geometry(town.buffer(200)).to_crs(4326)
    ax = town_fit.plot.exceedance(areas, 2.0)
    assert len(ax.collections[0].get_paths()) == len(town)
    np.testing.assert_allclose(
        ax.collections[0].get_array(), 1 - town_fit.cdf(town.assign(v=2.0)), atol=1e-5
    )
    assert town_fit.plot.surface(data=areas).get_xlabel() == "geometry.x"
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_the_rest_of_the_library_takes_geometries(quick_fit, town, town_fit):
    from matplotlib import pyplot

    run = {"sampler": "laplace", "dependence": "independent", "seed": 1}
    scores = dqp.cross_validate("v ~ z + geometry", town, blocks="geometry", folds=2, **run)
    alone = dqp.cross_validate("v ~ z", town, blocks="geometry", folds=2, **run)
    assert scores.crps["overall"] < alone.crps["overall"] / 2
    rise = town_fit.effect("z", 0.5, values=[0, 1], over=town.to_crs(4326)).diff("value")
    assert abs(rise.mean() - 0.5) < 4 * rise.std()
    assert dqp.plot_prior(dqp.Model(), "v ~ z + geometry", town).get_xlabel() == "z"
    sloped = quick_fit("v ~ varying(z, geometry)", town)
    assert sloped.plot.slope_surface().get_ylabel() == "geometry.y"
    with pytest.warns(dqp.DQPWarning, match=r"Neighbours\(columns=\['geometry'\]\)"):
        quick_fit("v ~ z", town, draws=100)
    near = quick_fit("v ~ z", town, dependence=Neighbours(columns=["geometry"]))
    np.testing.assert_allclose(near.predict(town.to_crs(4326)), near.predict(), atol=1e-5)
    pyplot.close("all")


def test_wide_and_polar_shapes(pacific):
    schema = prepare("v ~ geo(lon, lat)", pacific).schema
    wide = schema.table(geopandas.GeoSeries([shapely.box(-100, 0, 100, 10)], crs=4326))
    assert (wide.lon[0] % 360, wide.lat[0]) == (0, 5)
    cap = geopandas.GeoSeries([shapely.Point(1e5, 0).buffer(3e5)], crs=3031)
    columns = ["lon", "lat"]
    np.testing.assert_allclose(schema.table(cap)[columns], schema.table(cap.centroid)[columns])


def test_one_of_two_places_is_never_taken_for_the_other(town):
    trips = town.assign(home=town.geometry.translate(100))
    schema = prepare("v ~ geometry + home", trips).schema
    with pytest.raises(dqp.DataError, match="no geometry 'home'"):
        schema.encode(town)
    with pytest.raises(dqp.DataError, match="from_wkt"):
        schema.encode(trips.to_wkt())

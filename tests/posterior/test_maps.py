"""Maps on a grid hold what the same cells would get as rows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dqp_framework as dqp

AXES = {"north": [0.9, 0.5, 0.1], "east": [0.2, 0.7]}
CELLS = pd.MultiIndex.from_product(AXES.values(), names=AXES).to_frame(index=False)
RUN = {"chains": 1, "draws": 20, "warmup": 50, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.DQPWarning")


@pytest.fixture(scope="module")
def data():
    east, north, noise = np.random.default_rng(0).uniform(size=(3, 60))
    return pd.DataFrame({"east": east, "north": north, "y": east - 2 * north + noise})


@pytest.fixture(scope="module")
def fit(data):
    return dqp.fit("y ~ east + north", data, **RUN)


def test_a_surface_is_labelled_by_the_grid(fit):
    expected = fit.predict(CELLS, [0.9, 0.1]).to_numpy().reshape(3, 2, 2)
    raster = xr.DataArray(np.zeros((3, 2)), AXES, list(AXES))
    for grid in (AXES, xr.Dataset(coords=AXES), raster):
        surface = fit.surface(grid, [0.9, 0.1])
        assert surface.dims == ("north", "east", "level")
        assert surface.north.values.tolist() == AXES["north"]
        assert surface.values == pytest.approx(expected)


def test_a_curvilinear_grid_with_a_mask(fit):
    east = CELLS.east.mask(CELLS.index == 1).to_numpy().reshape(3, 2)
    north = CELLS.north.to_numpy().reshape(3, 2)
    grid = xr.Dataset({"east": (("j", "i"), east), "north": (("i", "j"), north.T)})
    with pytest.warns(dqp.DataWarning, match="1 of 6"):
        found = fit.exceedance(grid, 0).transpose("j", "i").values.ravel()
    expected = (1 - fit.cdf(CELLS.assign(y=0.0))).mask(CELLS.index == 1)
    assert found == pytest.approx(expected.to_numpy(), nan_ok=True)


def test_a_single_value_fixes_a_predictor(fit):
    line = fit.surface({"east": AXES["east"], "north": 0.5}, 0.5)
    assert line.values == pytest.approx(fit.surface(AXES, 0.5).sel(north=0.5).values)


def test_thresholds_are_matched_to_cells_by_label(fit):
    threshold = xr.DataArray([-1.0, 0.0, 1.0], {"north": AXES["north"]}, ["north"])
    expected = 1 - fit.cdf(CELLS.assign(y=np.repeat([-1.0, 0.0, 1.0], 2))).to_numpy()
    for given in (threshold, threshold.sortby("north")):
        assert fit.exceedance(AXES, given).values.ravel() == pytest.approx(expected)
    with pytest.raises(dqp.DataError, match=r"threshold.*'north'"):
        fit.exceedance(AXES, threshold.assign_coords(north=[1, 2, 3]))


def test_a_predictor_may_be_called_level(data):
    fit = dqp.fit("y ~ level", data.rename(columns={"east": "level"}), trend="linear", **RUN)
    surface = fit.surface({"level": [0.2, 0.7]}, [0.5])
    assert surface.dims == ("level", "level_")
    assert surface.values == pytest.approx(fit.predict({"level": [0.2, 0.7]}, 0.5).to_numpy())


@pytest.mark.parametrize(
    ("grid", "threshold", "message"),
    [
        ({"east": [0.5]}, 0, "no 'north'"),
        (CELLS, 0, "use predict"),
        ({"east": np.zeros((2, 2)), "north": 1}, 0, "one-dimensional"),
        (AXES, np.nan, "not missing"),
        (AXES, [1, 2], "a number or a DataArray"),
        (dict.fromkeys(AXES, np.arange(100_000.0)), 0, "GiB.*Coarsen"),
    ],
)
def test_bad_grids(fit, grid, threshold, message):
    with pytest.raises(dqp.DQPError, match=message):
        fit.exceedance(grid, threshold)

"""A region across the date line, a town in UTM coordinates, and a quick fit to each."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

RUN = {"sampler": "laplace", "dependence": "independent", "seed": 1, "progress": False}


@pytest.fixture(scope="session")
def quick_fit():
    def fit(formula, data, **options):
        return dqp.fit(formula, data, **RUN | {"chains": 2, "draws": 20} | options)

    return fit


@pytest.fixture(scope="session")
def pacific():
    """Longitudes run from 170 to 190."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(170, 190, 150), rng.uniform(-25, -10, 150)
    truth = 2 * np.sin((lon - 180) / 4) + (lat + 17) / 5
    noise = 0.2 * rng.normal(size=150)
    return pd.DataFrame({"lon": lon, "lat": lat, "truth": truth, "v": truth + noise})


@pytest.fixture(scope="session")
def pacific_fit(quick_fit, pacific):
    return quick_fit("v ~ geo(lon, lat)", pacific.assign(lon=(pacific.lon + 180) % 360 - 180))


@pytest.fixture(scope="session")
def town():
    geopandas, rng = pytest.importorskip("geopandas"), np.random.default_rng(1)
    (east, north), z = rng.uniform(0, 1, (2, 120)), rng.normal(size=120)
    truth = 3 * east + np.sin(3 * north) + 0.5 * z
    return geopandas.GeoDataFrame(
        {"z": z, "truth": truth, "v": truth + 0.2 * rng.normal(size=120)},
        geometry=geopandas.points_from_xy(5e5 + 1e4 * east, 5.3e6 + 1e4 * north),
        crs=32632,
        index=pd.Index([f"site {k}" for k in range(120)], name="site"),
    )


@pytest.fixture(scope="session")
def town_fit(quick_fit, town):
    return quick_fit("v ~ z + geometry", town)

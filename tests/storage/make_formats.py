"""Write one format's fits and answers, which every later release must reproduce.

    python tests/storage/make_formats.py VERSION

It writes only the fits that are missing. Never replace one of a format that has been released: a
failure of ``test_formats.py`` then means that users' files have broken.
"""

import json
import sys
import warnings
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd

import dqp_framework as dqp
from dqp_framework._fitting import policy
from dqp_plugins import GEV, AutoTrend, Exponential, Family, Matern32, Neighbours, Periodic
from dqp_plugins.paper import simulation_model

RUN = {"chains": 1, "draws": 8, "warmup": 100, "seed": 1, "progress": False}
LEVELS = [0.02, 0.25, 0.6, 0.9]


def paper() -> tuple[dqp.Fit, dict[str, list]]:
    x = np.repeat(np.arange(1.0, 6), 6)
    y = 5 + x + np.random.default_rng(0).normal(size=x.size)
    fit = simulation_model().fit("y ~ x", {"x": x, "y": y}, **RUN)
    return fit, {"x": [1, 2.5, 9], "y": [6, 7, 15]}


def default() -> tuple[dqp.Fit, dict[str, list]]:
    # Few distinct values of x keep the bases, and so the file, small. Their skew brings in a warp.
    rng = np.random.default_rng(0)
    x, group = (rng.integers(12, size=200) / 11) ** 5, rng.integers(3, size=200)
    y = np.exp(np.sin(3 * x) + 0.3 * group + 0.6 * rng.normal(size=x.size))
    fit = dqp.fit("y ~ x + g", {"x": x, "g": np.array(list("abc"))[group], "y": y}, **RUN)
    if type(fit._record.bound.link).__name__ != "SoftLogLink":
        raise SystemExit("These data no longer get the soft-log link. Make them more skewed.")
    return fit, {"x": [0, 0.4, 2], "g": ["c", "a", "b"], "y": [1, 3, 8]}


def _stations(dependence: Neighbours) -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    # No two distances tie, so that rounding cannot change which rows are the nearest.
    east, north, day = rng.random((3, 60)) * [[1], [1], [6]]
    data = {
        "y": np.sin(4 * east + day / 2) + 0.2 * rng.normal(size=60),
        "x": rng.integers(4, size=60),
        "east": east,
        "north": north,
        "g": np.array(list("ab"))[rng.integers(2, size=60)],
        "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"),
    }
    rows = {"y": [0, 1], "x": [1, 5], "east": [0.3, 2], "north": [0.1, 0], "g": ["b", "a"]}
    fit = dqp.fit("y ~ x", data, dependence=dependence, **RUN)
    return fit, rows | {"date": ["2020-01-03", "2020-02-01"]}


def automatic_kernel() -> tuple[dqp.Fit, dict[str, list]]:
    return _stations(Neighbours(columns=["east", "north", "g", "date"], count=40))


def given_kernel() -> tuple[dqp.Fit, dict[str, list]]:
    return _stations(Neighbours(Matern32(columns=["east", "north"]) * Exponential(columns="date")))


def applied() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    x, hour, east, area, g = (rng.integers(count, size=80) for count in (4, 4, 3, 5, 10))
    data = {"x": x, "hour": 6 * hour, "east": east, "area": area, "g": g, "e": 1 + rng.random(80)}
    data["y"] = data["e"] * np.exp(x * east / 6 + np.sin(hour + area + g) + rng.normal(size=80) / 3)
    formula = "y ~ varying(x, east) + cyclic(hour, 24) + offset(log(e)) + (1 + x | g)"
    graph = {"area": {0: [1], 1: [2], 2: [3, 4], 4: [5], 6: []}}
    options = {
        "graph": graph,
        "bounds": (0, 100),
        "monotone": {"x": 1},
        "dependence": "independent",
    }
    rows = {
        "x": [0.5, 9],
        "hour": [3, 25],
        "east": [1, 0],
        "area": [5, 0],
        "g": [2, 77],
        "e": [1, 3],
    }
    return dqp.fit(formula, data, **options, **RUN), rows | {"y": [1, 4]}


def periodic() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    w = 45 * rng.integers(8, size=60)
    data = {"w": w, "y": np.sin(np.radians(w)) + 0.3 * rng.normal(size=60)}
    return dqp.fit("y ~ w", data, trend=AutoTrend(Periodic(360)), **RUN), {
        "w": [9, 400],
        "y": [0, 1],
    }


def deepened() -> tuple[dqp.Fit, dict[str, list]]:
    x, level = np.random.default_rng(0).random((2, 500))
    table = pd.DataFrame({"x": x.round(2), "y": 6 * np.exp(-30 * x) - np.log(level) - 2})
    fit = dqp.fit("y ~ x", table[:400], dependence="independent", **RUN).calibrate(table[400:])
    bound = fit._record.bound
    if bound.sampled_splits is None or "edge" not in bound.trend_terms[-1].name:
        raise SystemExit("These data no longer get a deep pyramid and a term for an edge.")
    return fit, {"x": [0, 0.4, 2], "y": [5, -1, 0]}


def places() -> tuple[dqp.Fit, dict[str, list]]:
    import geopandas

    rng = np.random.default_rng(0)
    east, north = rng.integers(4, size=(2, 60))
    data = {"lon": (178.5 + east + 180) % 360 - 180, "lat": north - 18.0}
    data["y"] = np.sin(east) + north / 2 + 0.3 * rng.normal(size=60)
    homes = geopandas.points_from_xy(5e5 + 900 * north, 5e6 + 700 * east**2, crs=32632)
    table = geopandas.GeoDataFrame(data, geometry=homes)
    fit = dqp.fit("y ~ geo(lon, lat) + geometry", table, trend="linear", **RUN)
    rows = {"lon": [180.2, -181], "lat": [-17, -10], "y": [1, 2]}
    return fit, rows | {"geometry.x": [501e3, 503e3], "geometry.y": [5001e3, 5002e3]}


def clustered() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    x, batch = rng.random(120), np.arange(120) // 10
    data = {"x": x, "batch": batch, "e": rng.integers(1, 4, 120)}
    data["y"] = data["e"] * np.exp(x + rng.normal(size=12)[batch] / 3 + rng.normal(size=120) / 3)
    parts = {"trend": "linear", "scale": "constant", "dependence": Neighbours(count=20)}
    fit = dqp.fit("y ~ x + offset(log(e))", data, clusters="batch", **parts, **RUN)
    return fit, {"x": [0.2, 0.7], "e": [1, 50], "y": [2, 2000]}


def maxima() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    x, g = rng.integers(6, size=150) / 5, np.arange(150) % 6
    data = pd.DataFrame({"x": x, "g": g, "y": 2 * x + np.sin(g) + rng.gumbel(size=150)})
    options = {"response": GEV(dqp.Varying(GEV().shape)), "sampler": "laplace"}
    fit = dqp.fit("y ~ x + (1 | g)", data, **options, **RUN)
    return fit, {"x": [0.2, 0.7], "g": [1, 50], "y": [1, 6]}


def truncated() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    x = rng.integers(6, size=150) / 5
    data = pd.DataFrame({"x": x, "y": np.exp(x) * rng.weibull(2, size=150)}).query("y > 0.5")
    response = Family("weibull_min", c=dqp.LogNormalPrior(2.0))
    fit = dqp.fit("y ~ x", data, response=response, truncated=(0.5, None), **RUN)
    return fit, {"x": [0.2, 0.7], "y": [0.3, 2]}


def spreads() -> tuple[dqp.Fit, dict[str, list]]:
    rng, g = np.random.default_rng(0), np.arange(120) % 8
    fit = dqp.fit("y ~ (1 | g)", {"g": g, "y": rng.normal(np.sin(g), 1.5**g / 4)}, **RUN)
    return fit, {"g": [0, 7, 50], "y": [0, 5, 1]}


def tilted() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    x = rng.random(600)
    y = np.where(rng.random(600) < 0.1 + 0.8 * x, 9, 3) + 0.6 * rng.normal(size=600)
    fit = dqp.fit("y ~ x", {"x": x, "y": y * (rng.random(600) < 0.8)}, **RUN)
    return fit, {"x": [0.1, 0.5, 2], "y": [0, 3, 9]}


def learned() -> tuple[dqp.Fit, dict[str, list]]:
    rng, grades = np.random.default_rng(0), pd.CategoricalDtype(list("abcd"), ordered=True)
    x, grade = rng.integers(15, size=100) / 5, rng.integers(4, size=100)
    data = {"x": np.where(np.arange(100) < 12, np.nan, x), "y": np.sin(2 * x) + grade / 3}
    data["grade"], data["y"] = (
        pd.Categorical.from_codes(grade, dtype=grades),
        rng.normal(data["y"], 0.2),
    )
    trend = AutoTrend(Matern32(dqp.LogNormalPrior(1.0), columns="x"))
    fit = dqp.fit("y ~ x + grade", data, trend=trend, missing="impute", **RUN)
    return fit, {"x": [0.5, None], "grade": ["a", "d"], "y": [1, 0]}


def _by_partitions(formula: str, data: dict, **options) -> dqp.Fit:
    """From a sample that is small enough to keep."""
    with mock.patch.multiple(policy, SAMPLED_ROWS=100, TILE_ROWS=500, PATCH_ROWS=20):
        table = dd.from_pandas(pd.DataFrame(data), npartitions=2)
        return dqp.fit(formula, table, sampler="laplace", **options, **RUN)


def tiled() -> tuple[dqp.Fit, dict[str, list]]:
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 1000))
    data = {"a": a, "b": b, "y": np.sin(20 * a) * np.cos(9 * b) + 0.1 * rng.normal(size=1000)}
    near = Neighbours(Matern32(columns=["a", "b"]), count=15, adaptive=False)
    fit = _by_partitions("y ~ 1", data, dependence=near, process="none")
    return fit, {"a": [0.1, 0.9, 2], "b": [0.2, 0.8, 0], "y": [0, 1, 0]}


def summed() -> tuple[dqp.Fit, dict[str, list]]:
    rng, g = np.random.default_rng(0), np.arange(1000) % 8
    data = {"x": rng.integers(30, size=1000) / 10, "g": g}
    data["y"] = rng.normal(np.sin(g) + data["x"], 1.5**g / 4)
    return _by_partitions("y ~ x + (1 | g)", data), {"x": [1, 2], "g": [7, 50], "y": [5, 1]}


MAKERS = {
    "1": (paper, default),
    "2": (automatic_kernel, given_kernel, applied, periodic, deepened, places),
    "3": (clustered, maxima, truncated, spreads, tilted, learned, tiled, summed),
}


def main(version: str) -> None:
    warnings.simplefilter("ignore", dqp.DQPWarning)
    folder = Path(__file__).with_name(f"format_{version}")
    folder.mkdir(exist_ok=True)
    for make in MAKERS[version]:
        if (folder / f"{make.__name__}.nc").exists():
            continue
        fit, rows = make()
        fit.save(folder / f"{make.__name__}.nc")
        answers = {
            "rows": rows,
            "levels": LEVELS,
            "predict": fit.predict(rows, LEVELS).to_numpy().tolist(),
            "interval": fit.interval(rows).to_numpy().tolist(),
            "cdf": fit.cdf(rows).tolist(),
            "log_density": fit.log_density(rows).tolist(),
            "training_means": fit.predict().mean().tolist(),
        }
        (folder / f"{make.__name__}.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])

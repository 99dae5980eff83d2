"""How often the default's 90% bands hold the true quantiles, under eight laws of the noise.

The data are ``y = sin 3x + (0.5 + 0.7x) ε``. Each result is a line of a file in ``results/``, and a
second run goes on from there.
"""

import argparse
import time
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import run_resumably, show, timed
from scipy import stats

import dqp_framework as dqp

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
POINTS = (np.arange(25) + 0.5) / 25
KEYS = ("law", "rows", "replicate")


def two_normals(level: np.ndarray, x: np.ndarray) -> np.ndarray:
    grid = np.linspace(-5, 8, 100_001)
    return np.interp(level, np.dot([0.7, 0.3], stats.norm.cdf(grid, [[0], [3]], 0.6)), grid)


LAWS = {
    "normal": lambda level, x: stats.norm.ppf(level),
    "exponential": lambda level, x: stats.expon.ppf(level),
    "log-normal": lambda level, x: stats.lognorm.ppf(level, 0.7),
    "uniform": lambda level, x: stats.uniform.ppf(level, -1, 2),
    "Laplace": lambda level, x: stats.laplace.ppf(level),
    "two normals": two_normals,
    "varying gamma": lambda level, x: stats.gamma.ppf(level, 1 + 6 * x) / np.sqrt(1 + 6 * x),
    "half-normal": lambda level, x: stats.halfnorm.ppf(level),
}


def quantile(law: str, level: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.sin(3 * x) + (0.5 + 0.7 * x) * LAWS[law](level, x)


def simulate(law: str, rows: int, seed: list[int]) -> pd.DataFrame:
    x, level = np.random.default_rng([*seed, list(LAWS).index(law), rows]).random((2, rows))
    return pd.DataFrame({"x": x, "y": quantile(law, level, x)})


def trial(key: tuple[str, int, int], seed: int) -> dict[str, object]:
    law, rows, replicate = key
    data, truth = simulate(law, rows, [seed, replicate]), quantile(law, LEVELS, POINTS[:, None])
    with warnings.catch_warnings(action="ignore"):
        task = partial(dqp.fit, "y ~ x", data, seed=replicate, progress=False, workers=1)
        fit, seconds = timed(task, time.process_time)
    band = fit.band({"x": POINTS}, LEVELS, probability=0.9)
    inside = (band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy())
    squares = (fit.predict({"x": POINTS}, LEVELS).to_numpy() - truth) ** 2
    found = {"coverage": inside.mean(), "square": squares.mean(), "converged": fit.converged}
    found["pyramid"] = fit.choices["taken"]["pyramid"] == "sampled"
    found["tilt"] = fit.choices["taken"]["tilt"] != "none"
    return {**dict(zip(KEYS, key, strict=True)), **found, "seconds": seconds}


def report(results: pd.DataFrame) -> None:
    cells = results.groupby(["rows", "law"], sort=False)
    table = cells[["coverage", "converged", "pyramid", "tilt", "seconds"]].mean()
    table.insert(1, "its error", cells["coverage"].sem())
    show(table.assign(RMSE=cells["square"].mean() ** 0.5).reset_index())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 2000, 20_000])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    keys = [(law, n, r) for n in given.rows for law in LAWS for r in range(given.replicates)]
    tasks = {key: partial(trial, key, given.seed) for key in keys}
    report(run_resumably(f"band_coverage_{given.seed}", tasks, itemgetter(*KEYS), given.workers))

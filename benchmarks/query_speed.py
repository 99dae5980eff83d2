"""How quickly a fit answers, how near its quick answers are, and whether calibration covers.

    python benchmarks/query_speed.py [speed] [map] [calibration]

Times are processor seconds on one core, over those in which quantile-forest predicts seven levels
at the same rows. Each is the least of three runs.
"""

import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measures import LEVELS, show, timed
from scipy import stats

import dqp_framework as dqp

ASKED = 10_000
RUN = {"seed": 1, "progress": False, "workers": 1}
FITS = {
    "exact": (500, {"sampler": "hmc", "dependence": "independent", "draws": 1000}),
    "approximate": (10_000, {"sampler": "laplace", "dependence": "independent"}),
    "neighbours": (3000, {"dependence": "neighbours"}),
}
TAILS = (1e-3, 1e-4, 1e-6, 1e-9)


def table(rows: int, count: int, seed: int) -> pd.DataFrame:
    """A curved trend, with skewed noise whose spread changes."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(rows, count))
    centre = np.sin(4 * x[:, 0]) + x[:, 1:] ** 2 @ (1 / np.arange(1, count))
    y = centre + (0.3 + 0.4 * x[:, 0]) * (rng.gamma(4, size=rows) - 4) / 2
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def seconds(task: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    return min(timed(lambda: task(*arguments, **options), time.process_time)[1] for _ in range(3))


def times(fit: dqp.Fit, train: pd.DataFrame, new: pd.DataFrame) -> dict[str, float]:
    """Each query in forests; the slowest on one row; and the seconds of the very first."""
    from quantile_forest import RandomForestQuantileRegressor

    forest = RandomForestQuantileRegressor(200, min_samples_leaf=10, random_state=0)
    forest.fit(train.drop(columns="y").to_numpy(), train["y"].to_numpy())
    found = {"first, s": timed(lambda: fit.predict(new[:1]), time.process_time)[1]}
    points, alone = new.drop(columns="y").to_numpy(), []
    unit, one = (seconds(forest.predict, x, LEVELS.tolist()) for x in (points, points[:1]))
    for name in ("predict", "cdf", "interval", "band"):
        query, levels = getattr(fit, name), [LEVELS] * (name in ("predict", "band"))
        found[name] = seconds(query, new, *levels, progress=False) / unit
        alone.append(seconds(query, new[:1], *levels) / one)
    return {"forest, s": unit, **found, "one row": max(alone)}


def errors(fit: dqp.Fit, new: pd.DataFrame) -> dict[str, float]:
    """Against all the draws: in posterior sds, in probability, and for the tails as a factor."""
    parts = []
    for start in range(0, len(new), 500):
        draws = fit.quantiles(rows := new[start : start + 500], LEVELS, progress=False).values
        mean, sd = draws.mean((0, 1)), draws.std((0, 1))
        parts.append(abs(fit.predict(rows, LEVELS).to_numpy() - mean) / sd)
    means, slow = np.vstack(parts), {"all_draws": True, "progress": False}
    ratios = [
        stats.norm.sf(abs(fit.z_score(new[:50].assign(y=y)))) / tail
        for tail in TAILS
        for _, y in fit.interval(new[:50], 1 - 2 * tail, **slow).items()
    ]
    return {
        "predict, worst": means.max(),
        "predict, mean": means.mean(),
        "cdf, worst": abs(fit.cdf(new, progress=False) - fit.cdf(new, **slow)).max(),
        "tails, worst": np.exp(abs(np.log(ratios)).max()),
    }


def speed() -> None:
    dqp.fit("y ~ .", table(60, 2, 0), dependence="neighbours", **RUN).interval()  # loads the code
    quick, near = [], []
    for kind, (rows, options) in FITS.items():
        for count in (1, 3, 8):
            train, new = table(rows, count, 0), table(ASKED, count, 1)
            fit, label = dqp.fit("y ~ .", train, **options, **RUN), {"fit": kind, "p": count}
            quick.append(label | times(fit, train, new))
            near.append(label | errors(fit, new))
            print(f"{kind}, {count}: done", file=sys.stderr)
    show(quick)
    show(near)


def _draw_maps(path: Path) -> dict[str, float]:
    fit, grid = dqp.load(path), dict.fromkeys(("x0", "x1"), np.linspace(0, 1, 1000))
    tasks = {
        "surface, s": lambda: fit.surface(grid, LEVELS, progress=False),
        "exceedance, s": lambda: fit.exceedance(grid, 1.5, progress=False),
    }
    found = {name: timed(task, time.process_time)[1] for name, task in tasks.items()}
    status = Path("/proc/self/status").read_text()
    return found | {"peak, GB": int(status.split("VmHWM:")[1].split()[0]) / 2**20}


def maps() -> None:
    """A million cells, in a fresh process whose peak memory Linux reports."""
    results = []
    for kind in ("exact", "approximate"):
        rows, options = FITS[kind]
        with tempfile.TemporaryDirectory() as folder:
            dqp.fit("y ~ .", table(rows, 2, 0), **options, **RUN).save(
                path := Path(folder) / "f.nc"
            )
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results.append({"fit": kind} | pool.submit(_draw_maps, path).result())
    show(results)


def calibration(repeats: int = 200) -> None:
    """A straight line with normal noise of one spread, which the data are far from."""
    parts = {"trend": "linear", "scale": "constant", "response": "normal", "sampler": "laplace"}
    train = table(200, 1, 0).query("x0 < 0.5")
    fit, results = dqp.fit("y ~ x0", train, **parts, **RUN), []

    def covered(fitted: dqp.Fit, coverage: float, seed: int) -> float:
        new = table(500, 1, seed)
        ends = fitted.interval(new, coverage)
        return float(new["y"].between(ends["lower"], ends["upper"]).mean())

    fits = [fit.calibrate(table(199, 1, 1 + k)) for k in range(repeats)]
    for coverage in (0.5, 0.9, 0.99):
        before, after = (
            [covered(each, coverage, 1 + repeats + k) for k, each in enumerate(some)]
            for some in ([fit] * repeats, fits)
        )
        found = {"before": np.mean(before), "after": np.mean(after), "error": stats.sem(after)}
        results.append({"stated": coverage} | found)
    show(results)


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", dqp.DQPWarning)
    sections = {"speed": speed, "map": maps, "calibration": calibration}
    for section in sys.argv[1:] or sections:
        sections[section]()

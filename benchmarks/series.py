"""Forecasts from hourly rows that share their noise: real wind power, and simulated series.

``wind`` compares the default with quantile-forest on GEFCom2014, on one core. ``simulated``
compares it with the true law. Each result is a line of a file in ``results/``, and a second run
goes on from there.
"""

import argparse
import time
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import forest, pinball, read_shared, run_resumably, show, timed
from scipy import ndimage, signal, stats
from threadpoolctl import threadpool_limits

import dqp_framework as dqp

PERCENTILES = np.arange(1, 100) / 100
WIND = ["power", "speed10", "speed100", "U100", "V100", "hour", "before", "after"]
QUIET = {"seed": 1, "workers": 1, "progress": False}


def wind_farm(farm: int) -> pd.DataFrame:
    table = read_shared("data/forecasting/gefcom2014_wind.csv.gz").query("ZONEID == @farm")
    speed, when = np.hypot(table.U100, table.V100), pd.to_datetime(table.TIMESTAMP)
    return table.assign(
        power=table.TARGETVAR,
        when=when,
        speed10=np.hypot(table.U10, table.V10),
        speed100=speed,
        hour=when.dt.hour,
        before=speed.shift(1).rolling(3, min_periods=1).mean(),
        after=speed[::-1].shift(1).rolling(3, min_periods=1).mean(),
    ).dropna(subset=WIND)


def wind(farm: int, month: int) -> dict[str, object]:
    table = wind_farm(farm)
    train, test = table[table.week < month], table[table.week == month]

    def ours() -> tuple[dqp.Fit, pd.DataFrame]:
        fit = dqp.fit(f"power ~ {' + '.join(WIND[1:])}", train, **QUIET)
        return fit, fit.predict(test, PERCENTILES, predictive=True, progress=False)

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        dqp.fit("power ~ speed100", train[::100], dependence="neighbours", **QUIET).interval()
        (fit, quantiles), seconds = timed(ours, time.process_time)
        peer = partial(forest, train[WIND], test[WIND], "power", levels=PERCENTILES)
        theirs, unit = timed(peer, time.process_time)
    loss, other = (pinball(test.power, each, PERCENTILES) for each in (quantiles, theirs))
    found = {"loss": loss, "forest": other, "seconds": seconds, "forest s": unit}
    return {"farm": farm, "month": month, **found, "dependence": fit.dependence}


def simulated(count: int, memory: float, seed: int, rows: int = 6000) -> dict[str, object]:
    """So many predictors that change over a day or two, and AR(1) noise of that ``memory``."""
    rng, size = np.random.default_rng([count, seed]), rows + 20_000
    x = stats.zscore(ndimage.gaussian_filter1d(rng.normal(size=(size, count)), 12, axis=0))
    shocks = rng.normal(size=size + 500) * np.sqrt(1 - memory**2)
    noise = signal.lfilter([1], [1, -memory], shocks)[500:]
    trend, scale = np.sin(x[:, 0]) + 0.5 * x[:, 1], 0.6 * np.exp(0.2 * x[:, 0])
    table = pd.DataFrame(x, columns=[f"x{k}" for k in range(count)])
    formula = f"y ~ {' + '.join(table)}"
    table = table.assign(
        y=trend + scale * noise, when=pd.date_range("2020", periods=size, freq="h")
    )
    truth = trend[rows:, None] + scale[rows:, None] * stats.norm.ppf(PERCENTILES[4::10])
    with warnings.catch_warnings(action="ignore"):
        fit, test = dqp.fit(formula, table[:rows], **QUIET), table[rows:]
        quantiles = fit.predict(test, PERCENTILES[4::10], predictive=True, progress=False)
        band = fit.band(test[::20], PERCENTILES[4::10], probability=0.9, progress=False)
    ours, best = (pinball(test.y, each, PERCENTILES[4::10]) for each in (quantiles, truth))
    inside = (band["lower"].to_numpy() <= truth[::20]) & (truth[::20] <= band["upper"].to_numpy())
    found = {"ratio": ours / best, "coverage": inside.mean(), "dependence": fit.dependence}
    return {"predictors": count, "memory": memory, "seed": seed, **found}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["wind", "simulated"])
    parser.add_argument("--farms", type=int, nargs="+", default=[1, 5, 8])
    parser.add_argument("--months", type=int, nargs="+", default=[6, 12])
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    if given.study == "wind":
        tasks = {(f, m): partial(wind, f, m) for f in given.farms for m in given.months}
        show(results := run_resumably("wind", tasks, itemgetter("farm", "month"), given.workers))
        means = results.mean(numeric_only=True)
        print(f"Loss over the forest's: {means['loss'] / means['forest']:.3f}; ", end="")
        print(f"time over the forest's: {means['seconds'] / means['forest s']:.1f}")
    else:
        cells = [(2, 0.9), (3, 0.95), (5, 0.9), (5, 0.97)]
        keys = [(*cell, seed) for cell in cells for seed in range(given.replicates)]
        tasks, key = {k: partial(simulated, *k) for k in keys}, ["predictors", "memory", "seed"]
        results = run_resumably("series", tasks, itemgetter(*key), given.workers)
        summary = {"ratio": ["mean", "max"], "coverage": "mean"}
        show(results.groupby(key[:2]).agg(summary).reset_index())
        print(results["dependence"].value_counts().to_dict())

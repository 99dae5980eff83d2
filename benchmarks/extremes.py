"""Response maps that no table can hold: their accuracy on maxima, and their cost.

``simulated`` compares a GEV whose three parameters vary with mgcv's ``gevlss``, and needs
``Rscript`` with mgcv on the path. ``cost`` times maps that are called directly. ``swiss`` counts
the rainfall maxima above the 100-year level, at stations that the fit did not see.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd
from measures import forest, read_shared, run_resumably, show, timed
from scipy import stats
from threadpoolctl import threadpool_limits

import dqp_framework as dqp
from dqp_plugins import GEV, Family

QUIET = {"seed": 1, "workers": 1, "progress": False}
FAR, GRID = np.array([0.99, 0.999]), pd.DataFrame({"x": np.linspace(0.02, 0.98, 49)})
VARYING = GEV(dqp.Varying(GEV().shape))
# The location, the log scale and the shape.
LAWS = {
    "waves": lambda x: (10 + 3 * np.sin(5 * x), 0.3 + 0.6 * x, -0.1 + 0.4 * x),
    "hump": lambda x: (20 + 8 * x**2, 1 + 0.4 * np.cos(4 * x), 0.25 * np.sin(np.pi * x) - 0.05),
    "bounded": lambda x: (5 * np.tanh(4 * x - 2), 0.8 - (x - 0.5) ** 2, 0.1 - 0.4 * x**2),
}
GEVLSS = """
paths <- commandArgs(TRUE)
fit <- mgcv::gam(list(y ~ s(x), ~ s(x), ~ s(x)), family = mgcv::gevlss, data = read.csv(paths[1]))
write.csv(predict(fit, read.csv(paths[2]), type = "response"), paths[3], row.names = FALSE)
"""


def gev(location: np.ndarray, log_scale: np.ndarray, shape: np.ndarray):
    return stats.genextreme(-shape, location, np.exp(log_scale))


def maxima(law: str, rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, rows, list(LAWS).index(law)])
    x = rng.random(rows)
    return pd.DataFrame({"x": x, "y": gev(*LAWS[law](x)).rvs(random_state=rng)})


def gevlss(data: pd.DataFrame) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        script, known, asked, found = (Path(folder) / name for name in "abcd")
        script.write_text(GEVLSS)
        data.to_csv(known, index=False)
        GRID.to_csv(asked, index=False)
        subprocess.run(["Rscript", script, known, asked, found], check=True, capture_output=True)
        return gev(*pd.read_csv(found).to_numpy().T).ppf(FAR[:, None]).T


def simulated(process: str, law: str, rows: int, seed: int) -> dict[str, object]:
    data, truth = maxima(law, rows, seed), gev(*LAWS[law](GRID.x.to_numpy())).ppf(FAR[:, None]).T
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        fit = dqp.fit("y ~ x", data, response=VARYING, process=process, **QUIET)
    draws = fit.quantiles(GRID, FAR).transpose("chain", "draw", ..., "level").to_numpy()
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    found = {"law": law, "rows": rows, "seed": seed, "converged": fit.converged}
    for name, estimate in (("dqp", fit.predict(GRID, FAR).to_numpy()), ("mgcv", gevlss(data))):
        for level, error in zip(FAR, np.mean((estimate - truth) ** 2, axis=0), strict=True):
            found[f"{name} {level}"] = error
    return found | {"coverage": np.mean((low <= truth) & (truth <= high))}


def compare(options: argparse.Namespace) -> None:
    seeds = range(options.first_seed, options.first_seed + options.replicates)
    keys = [(law, rows, seed) for seed in seeds for rows in options.rows for law in LAWS]
    tasks = {key: partial(simulated, options.process, *key) for key in keys}
    name = f"extremes_{options.process}"
    found = run_resumably(name, tasks, itemgetter("law", "rows", "seed"), options.workers)
    table = found.drop(columns="seed").groupby(["rows", "law"]).mean()
    for level in FAR:
        table[f"RMSE ratio {level}"] = (
            table.pop(f"dqp {level}") / table.pop(f"mgcv {level}")
        ) ** 0.5
    show(table.reset_index())
    ratios = np.exp(np.log(table.filter(like="ratio")).groupby("rows").mean())
    show(ratios.join(table.groupby("rows").coverage.mean()).reset_index())


def cost(_: argparse.Namespace) -> None:
    def seconds(task) -> float:
        return min(timed(task, time.process_time)[1] for _ in range(2))

    def ours(data: pd.DataFrame, response: dqp.ResponseMap, sampler: str) -> None:
        run = {"chains": 1, "draws": 100, "warmup": 100} if sampler == "hmc" else {}
        fit = dqp.fit("y ~ x", data, response=response, sampler=sampler, **run, **QUIET)
        fit.predict(data, progress=False)

    data, shape = maxima("waves", 2000, 0), dqp.LogNormalPrior(2.0, 0.7)
    three = Family(stats.genexpon, a=shape, b=shape, c=shape)
    two = Family(stats.genexpon, a=shape, b=shape, c=1.0)
    positive = data.assign(
        y=np.exp(data.x) * stats.genexpon.rvs(1, 3, 1, size=2000, random_state=0)
    )
    cases = {"GEV, all three varying": (data, VARYING, "auto")}
    for sampler in ("laplace", "hmc"):
        cases[f"three shapes, {sampler}"] = (positive, three, sampler)
        cases[f"two, from a table, {sampler}"] = (positive, two, sampler)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        unit = seconds(partial(forest, data, data, "y"))
        times = {name: seconds(partial(ours, *case)) for name, case in cases.items()}
    show([{"map": name, "seconds": own, "forests": own / unit} for name, own in times.items()])


def swiss(_: argparse.Namespace) -> None:
    rain = read_shared("data/extremes/swiss_rain_maxima.csv.gz")
    for fold in range(5):
        held = rain.station % 5 == fold
        with warnings.catch_warnings(action="ignore"):
            fit = dqp.fit(
                "rain ~ lon + lat + alt", rain[~held], response=GEV(), clusters="year", **QUIET
            )
        rain.loc[held, "level"] = fit.predict(rain[held], [0.99], progress=False).to_numpy()[:, 0]
        print(fit.parameters.loc[["response.shape"]].round(3), fit.converged)
    by_year = (rain.rain > rain.level).groupby(rain.year).mean()
    print(f"Above the 100-year level: {by_year.mean():.2%}, standard error {by_year.sem():.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    studies = {"simulated": compare, "cost": cost, "swiss": swiss}
    parser.add_argument("study", choices=studies)
    parser.add_argument("--process", default="auto")
    parser.add_argument("--replicates", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rows", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    studies[options.study](options)

"""CRPS of the default on public spatial data, beside GPBoost's Gaussian processes, on one core.

Name data sets to run only those. Each result is a line of a file in ``results/``, and a second run
goes on from there.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import pandas as pd
from gaussian_processes import gpboost
from measures import CRPS_LEVELS, default_scores, read_shared, run_resumably, scores, show, timed
from threadpoolctl import threadpool_limits

LUCAS = "log_price ~ x + y + age + log(TLA) + log(lotsize) + rooms + beds + syear"
EXPONENTIAL = {"GPBoost, exponential": {}}
SMALL = EXPONENTIAL | {
    "GPBoost, Matern 3/2": {"cov_fct_shape": 1.5},
    "GPBoost, a range for each axis": {"cov_function": "matern_ard"},
}
# Each has its file, its formula, the columns of the peers' kernels, and the peers.
DATA = {
    "satellite": ("heaton_satellite", "temp ~ lon + lat", ["lon", "lat"], EXPONENTIAL),
    "simulated": ("heaton_simulated", "temp ~ lon + lat", [], {}),
    "lucas_interpolation": ("lucas_house", LUCAS, [], {}),
    "lucas_extrapolation": ("lucas_house", LUCAS, [], {}),
    "sic97": ("sic97", "rainfall ~ x + y", ["x", "y"], SMALL),
    "jura": ("jura", "Cd ~ x + y", ["x", "y"], SMALL),
    "jura_covariates": ("jura", "Cd ~ x + y + landuse + rock + Ni + Zn", ["x", "y"], SMALL),
    "pm10": (
        "pm10_germany_2005",
        "pm10 ~ x + y + date + altitude",
        ["date", "x", "y", "altitude"],
        {"GPBoost, a range for each axis": {"cov_function": "matern_ard"}},
    ),
}
# Every sixth station makes a fold. Fold 0 was used for tuning, and is not scored.
STATION_FOLDS = range(1, 6)


def split(name: str, fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = read_shared(f"data/spatial/{DATA[name][0]}.csv.gz")
    if name == "pm10":
        table["date"] = pd.to_datetime(table["date"])
        held = pd.factorize(table["station"], sort=True)[0] % 6 == fold
        return table[~held], table[held]
    if "part" in table:
        return table[table["part"] == "train"], table[table["part"] == name.removeprefix("lucas_")]
    return table[table["train"]], table[~table["train"]]


def measure(name: str, method: str, fold: int) -> dict[str, object]:
    _, formula, places, peers = DATA[name]
    (train, test), columns = split(name, fold), formula.replace("~", "+").split(" + ")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if method == "default":
            found = default_scores(formula, train, test)
        else:
            tables = (train[columns], test[columns], columns[0], places, CRPS_LEVELS)
            quantiles, seconds = timed(
                partial(gpboost, *tables, **peers[method]), time.process_time
            )
            found = {**scores(test[columns[0]], quantiles), "seconds": seconds}
    return {"data": name, "method": method, "fold": fold, **found}


def cases(names: list[str]) -> Iterator[tuple[str, str, int]]:
    for name in names:
        for method in ("default", *DATA[name][3]):
            yield from ((name, method, fold) for fold in (STATION_FOLDS if name == "pm10" else [0]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DATA), help=", ".join(DATA))
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    tasks = {key: partial(measure, *key) for key in cases(arguments.names)}
    results = run_resumably(
        "fields", tasks, itemgetter("data", "method", "fold"), arguments.workers
    )
    means = dict.fromkeys(("CRPS", "coverage", "seconds"), "mean") | {"dependence": "first"}
    show(results.groupby(["data", "method"], sort=False).agg(means).reset_index())

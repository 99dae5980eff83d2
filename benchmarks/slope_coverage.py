"""How often the default's 90% interval for a median's slope holds the truth, under dependent noise.

Each result is a line of a file in ``results/``, and a second run goes on from there.
"""

import argparse
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import run_resumably, show
from scipy.spatial.distance import cdist

import dqp_framework as dqp

ROWS = 300
# Each has its formula, and the true slope of each term.
NOISES = {
    "AR(1)": ("y ~ t", {"t": 0.005}),
    "spatial": ("y ~ z + east + north", {"z": 0.5, "east": 1.0}),
}


def field(points: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """An exponential Gaussian field of variance 1."""
    return np.linalg.cholesky(np.exp(-cdist(points, points) / reach)) @ rng.normal(size=len(points))


def simulate(noise: str, rng: np.random.Generator) -> pd.DataFrame:
    """A series with a lag-one correlation of 0.8, or a map whose predictor is a field too."""
    if noise == "AR(1)":
        table = pd.DataFrame({"t": np.arange(ROWS)})
        errors = field(table.to_numpy(), -1 / np.log(0.8), rng)
    else:
        points = rng.random((ROWS, 2))
        table = pd.DataFrame(points, columns=["east", "north"]).assign(z=field(points, 0.15, rng))
        errors = field(points, 0.15, rng) + 0.3 * rng.normal(size=ROWS)
    return table.assign(y=errors + sum(table[k] * slope for k, slope in NOISES[noise][1].items()))


def trial(noise: str, seed: int) -> dict[str, object]:
    formula, truths = NOISES[noise]
    table = simulate(noise, np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        fit = dqp.fit(formula, table, seed=seed, progress=False, workers=1)
    ends = fit.linearize(0.5).quantile([0.05, 0.95], ["chain", "draw", "level"])
    held = {
        k: bool(np.prod(ends.sel(term=k).to_numpy() - slope) < 0) for k, slope in truths.items()
    }
    return {
        "noise": noise,
        "seed": seed,
        "chose neighbours": fit.dependence == "neighbours",
        **held,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replicates)
    tasks = {(noise, seed): partial(trial, noise, seed) for seed in seeds for noise in NOISES}
    results = run_resumably("slope_coverage", tasks, itemgetter("noise", "seed"), arguments.workers)
    shares = results.drop(columns="seed").melt("noise", var_name="share").dropna()
    show(
        shares.astype({"value": float})
        .groupby(["noise", "share"])["value"]
        .agg(["mean", "sem"])
        .reset_index()
    )

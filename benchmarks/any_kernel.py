"""Kernels that are not built in: their error beside kriging, their parameters, and their time.

    python benchmarks/any_kernel.py [accuracy] [speed]

Each field is drawn from the kernel, with a variance of 1 and noise of standard deviation 0.3. The
error is the RMSE of the median at new points, over that of kriging with the true kernel. Each
result is a line of a file in ``results/``, and a second run goes on from there.
"""

import argparse
import time
import warnings
from functools import partial
from operator import itemgetter
from typing import Any

import attrs
import numpy as np
import pandas as pd
from measures import run_resumably, show, timed
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

import dqp_framework as dqp
from dqp_plugins import Exponential, GaussianProcessTrend, Matern, Matern52, Neighbours, Precomputed

NOISE, ASKED = 0.3, 400
RUN = {"seed": 1, "progress": False, "workers": 1}
LENGTHS = (0.5, 0.7, 0.9, 1.2, 1.5, 2.0, 2.5, 3.0)
KEYS = ("kernel", "place", "replicate")


@attrs.frozen
class Gneiting(dqp.Kernel):
    """Equation 14 of Gneiting (2002), on two coordinates and then a time."""

    space: Any = dqp.LogNormalPrior(0.2, 1.0)
    time: Any = dqp.LogNormalPrior(5.0, 1.0)
    interaction: Any = dqp.BoundedPrior(0.0, 1.0)

    def matrix(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        decay = 1 + ((left[:, 2:] - right[:, 2]) / self.time) ** 2
        distance = cdist(left[:, :2], right[:, :2]) / self.space
        return np.exp(-distance / decay ** (self.interaction / 2)) / decay


@attrs.frozen
class Growing(dqp.Kernel):
    """A process whose standard deviation grows along its first column."""

    length: Any = dqp.LogNormalPrior(0.3, 1.0)
    rate: Any = dqp.BoundedPrior(-4.0, 4.0)

    def matrix(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        spreads = np.exp(self.rate * (left[:, :1] + right[:, 0] - 1))
        return spreads * Matern52(self.length)(left, right)


def river(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Distances along a random tree, in which most sites go on from a recent one."""
    sites = np.arange(1, size)
    parents = np.where(rng.random(size - 1) < 0.92, sites - 1, (rng.random(size - 1) * sites) // 1)
    edges = sparse.coo_array(
        (rng.exponential(1, size - 1), (sites, parents.astype(int))), (size,) * 2
    )
    labels = [f"s{k}" for k in range(size)]
    return pd.DataFrame(sparse.csgraph.shortest_path(edges, directed=False), labels, labels)


def problem(name: str, size: int, rng: np.random.Generator) -> tuple:
    """A table, the true covariance, the kernel to fit, and the end of each true value's name."""
    if name == "river":
        distances = river(size, rng)
        kernel = Precomputed(distances, "site", Exponential())
        order = rng.permutation(size)
        covariance = np.exp(-distances.to_numpy()[np.ix_(order, order)] / 12)
        return (
            pd.DataFrame({"site": distances.index[order]}),
            covariance,
            kernel,
            {"length_scale": 12},
        )
    width = {"Gneiting": 3, "eight lengths": 8}.get(name, 2)
    points = rng.random((size, width)) * ([1, 1, 20] if name == "Gneiting" else 1)
    true, kernel, truths = {
        "Gneiting": (
            Gneiting(0.4, 8, 0.7),
            Gneiting(),
            {"space": 0.4, "time": 8, "interaction": 0.7},
        ),
        "eight lengths": (
            Matern52(LENGTHS),
            Matern52((dqp.LogNormalPrior(1.0, 1.0),) * 8),
            {f"length_scale_{k}|length_scale\\[x{k}\\]": v for k, v in enumerate(LENGTHS)},
        ),
        "growing": (Growing(0.2, 1.5), Growing(), {"length": 0.2, "rate": 1.5}),
        "smoothness": (Matern(0.2, 1.0), Matern(dqp.LogNormalPrior(0.3)), {"smoothness": 1.0}),
    }[name]
    return pd.DataFrame(points).add_prefix("x"), true(points), kernel, truths


def simulate(name: str, rows: int, seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    table, covariance, kernel, truths = problem(name, rows + ASKED, rng)
    field = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(table))) @ rng.normal(size=len(table))
    train = table[:rows].assign(y=field[:rows] + NOISE * rng.normal(size=rows))
    weights = linalg.solve(covariance[:rows, :rows] + NOISE**2 * np.eye(rows), train["y"])
    return train, table[rows:], field[rows:], covariance[rows:, :rows] @ weights, kernel, truths


def fitted(place: str, kernel: Any, train: pd.DataFrame) -> dqp.Fit:
    if place == "trend":
        return dqp.fit("y ~ .", train, trend=GaussianProcessTrend(kernel, linear=()), **RUN)
    columns = list(train.columns.drop("y"))
    return dqp.fit("y ~ 1", train, dependence=Neighbours(kernel, columns=columns), **RUN)


def trial(key: tuple[str, str, int], rows: int) -> dict[str, object]:
    name, place, replicate = key
    train, test, field, kriged, kernel, truths = simulate(name, rows, replicate)
    with warnings.catch_warnings(action="ignore"):
        fit, seconds = timed(partial(fitted, place, kernel, train), time.process_time)
    errors, band = fit.predict(test, 0.5).to_numpy()[:, 0] - field, fit.band(test, 0.5, 0.9)
    held = []
    for pattern, truth in truths.items():
        row = fit.parameters.filter(regex=f"kernel.*({pattern})$", axis=0).iloc[0]
        # The table's intervals hold 95%, and the 90% ones are taken to be like them on each side.
        middle, ends = np.log(abs(row["mean"])), np.log(abs(row[["lower", "upper"]].to_numpy()))
        low, high = middle + (ends - middle) * 1.645 / 1.96
        held.append(low <= np.log(truth) <= high)
    return {
        **dict(zip(KEYS, key, strict=True)),
        "error": float(np.linalg.norm(errors) / np.linalg.norm(kriged - field)),
        "parameters held": float(np.mean(held)),
        "field held": float(np.mean((band["lower"][0.5] <= field) & (field <= band["upper"][0.5]))),
        "converged": fit.converged,
        "seconds": seconds,
    }


def accuracy(given: argparse.Namespace) -> None:
    seeds = range(given.first_seed, given.first_seed + given.replicates)
    keys = [(name, place, r) for r in seeds for name in given.kernels for place in given.places]
    tasks = {key: partial(trial, key, given.rows) for key in keys}
    results = run_resumably(f"any_kernel_{given.rows}", tasks, itemgetter(*KEYS), given.workers)
    show(results.drop(columns="replicate").groupby(["kernel", "place"]).mean().reset_index())


def speed(_given: argparse.Namespace) -> None:
    """Eight length scales and 2,000 rows, with the same scikit-learn kernel given to both."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    train, test, field, *_ = simulate("eight lengths", 2000, 0)
    kernel = 1.0 * kernels.Matern(np.ones(8), nu=2.5) + kernels.WhiteKernel()
    fitted("trend", kernel, train[:60])  # loads the code
    tasks = {
        "dqp": lambda: fitted("trend", kernel, train).predict(test, 0.5).to_numpy()[:, 0],
        "scikit-learn": lambda: (
            GaussianProcessRegressor(kernel).fit(train[test.columns], train["y"]).predict(test)
        ),
    }
    runs = {name: timed(task, time.process_time) for name, task in tasks.items()}
    show(
        {"method": k, "seconds": s, "RMSE": np.std(found - field)} for k, (found, s) in runs.items()
    )


if __name__ == "__main__":
    names = ["Gneiting", "eight lengths", "river", "growing", "smoothness"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--kernels", nargs="+", default=names, choices=names)
    parser.add_argument("--places", nargs="+", default=["trend", "neighbours"])
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dqp.DQPWarning)
    for section in arguments.sections:
        {"accuracy": accuracy, "speed": speed}[section](arguments)

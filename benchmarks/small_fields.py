"""How often the default's 90% intervals hold new responses on simulated fields of 150 rows.

New rows lie among the training rows, in a hole, and beyond the eastern edge. Each result is a line
of a file in ``results/``, and a second run goes on from there.
"""

import argparse
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import run_resumably, show

import dqp_framework as dqp
from dqp_plugins import Exponential, Matern32

ROWS, ASKED, NOISE = 150, 100, 0.3
FIELDS = {"rough": Exponential(0.2), "smooth": Matern32(0.25)}


def trial(field: str, dependence: str, seed: int) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    points = rng.random((4 * ROWS, 2))
    points = points[np.abs(points - 0.5).max(axis=1) > 0.15]
    places = {
        "among": points[ROWS : ROWS + ASKED],
        "hole": rng.uniform(0.35, 0.65, (ASKED, 2)),
        "beyond": rng.uniform([1, 0], [1.3, 1], (ASKED, 2)),
    }
    points = np.vstack([points[:ROWS], *places.values()])
    covariance = FIELDS[field](points) + NOISE**2 * np.eye(len(points))
    table = pd.DataFrame(points, columns=["east", "north"])
    table["y"] = np.linalg.cholesky(covariance) @ rng.normal(size=len(points))
    with warnings.catch_warnings(action="ignore"):
        options = {"dependence": dependence, "seed": seed, "progress": False, "workers": 1}
        fit = dqp.fit("y ~ east + north", table[:ROWS], **options)
        ends = fit.interval(table[ROWS:])
    held = table["y"][ROWS:].between(ends["lower"], ends["upper"]).to_numpy().reshape(3, -1)
    found = dict(zip(places, held.mean(axis=1).tolist(), strict=True))
    found["chose neighbours"] = fit.dependence == "neighbours"
    return {"field": field, "dependence": dependence, "seed": seed, **found}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--dependences", nargs="+", default=["neighbours", "auto"])
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.replicates)
    keys = [(field, own, seed) for seed in seeds for field in FIELDS for own in given.dependences]
    tasks = {key: partial(trial, *key) for key in keys}
    names = ["field", "dependence", "seed"]
    results = run_resumably("small_fields", tasks, itemgetter(*names), given.workers)
    shares = results.drop(columns="seed").melt(names[:2], var_name="share").astype({"value": float})
    show(shares.groupby([*names[:2], "share"])["value"].agg(["mean", "sem"]).reset_index())

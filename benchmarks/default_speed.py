"""A converged default fit on one core, over a quantile forest's fit and prediction.

With ``--bambi`` it also times Bambi's asymmetric-Laplace spline model at the same seven levels.
"""

import sys

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from measures import LEVELS, forest, read_shared, show, timed
from real_data import ONE_PREDICTOR
from threadpoolctl import threadpool_limits

import dqp_framework as dqp

SEEDS = range(7)


def default_fit(table: pd.DataFrame, seed: int) -> dqp.Fit:
    return dqp.fit(f"{table.columns[0]} ~ .", table, seed=seed, progress=False, workers=1)


def bambi_fits(table: pd.DataFrame) -> None:
    import bambi

    scaled = ((table - table.mean()) / table.std()).set_axis(["y", "x"], axis=1)
    for level in LEVELS:
        priors = {"kappa": float(np.sqrt(level / (1 - level)))}
        model = bambi.Model("y ~ bs(x, df=8)", scaled, family="asymmetriclaplace", priors=priors)
        model.fit(chains=4, cores=1, random_seed=1, progressbar=False)


def measure(name: str) -> dict[str, object]:
    table = read_shared(f"data/{name}.csv").drop(columns="fold")
    ours, theirs, r_hat, ess = [], [], [], []
    for seed in SEEDS:
        theirs.append(timed(lambda: forest(table, table, table.columns[0]))[1])
        fit, seconds = timed(lambda: default_fit(table, seed))  # noqa: B023
        ours.append(seconds)
        # The fit stops on sites of its own choice, so judge it on others too.
        points = table.quantile(np.linspace(0, 1, 25))
        curves = fit.quantiles(points, LEVELS).transpose("row", "level", ...).to_numpy()
        r_hat.append(array_stats.rhat(curves).max())
        ess.append(array_stats.ess(curves).min())
    seconds, unit = np.median(ours), np.median(theirs)
    result = {"data": name, "dqp s": seconds, "forest s": unit, "ratio": seconds / unit}
    result |= {"worst R-hat": f"{max(r_hat):.4f}", "least ESS": min(ess)}
    if "--bambi" in sys.argv:
        result["Bambi ratio"] = timed(lambda: bambi_fits(table))[1] / unit
    return result


if __name__ == "__main__":
    with threadpool_limits(1):
        first = dqp.datasets.engel()[["foodexp", "income"]]  # loads compiled code and libraries
        default_fit(first, seed=0)
        forest(first, first, "foodexp")
        results = [
            measure(name)
            for name in ONE_PREDICTOR
            if name in sys.argv or not set(sys.argv) & set(ONE_PREDICTOR)
        ]
    show(results)
    print(f"Median ratio: {np.median([result['ratio'] for result in results]):.1f}")

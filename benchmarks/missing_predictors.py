"""``missing="impute"`` beside LightGBM, with 12% of each predictor removed from real tables.

Two thirds of each table are fitted. Coverage is that of 90% predictive intervals, at the held-out
rows that lack a predictor.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from measures import LEVELS, boosting, pinball, read_shared, show, timed

import dqp_framework as dqp

SHARE = 0.12


def measure(name: str) -> dict[str, object]:
    table, rng = (
        read_shared(f"data/tabular/{name}.csv.gz").drop(columns="fold"),
        np.random.default_rng(0),
    )
    response, predictors = table.columns[0], table.columns[1:]
    table[predictors] = table[predictors].mask(rng.random(table[predictors].shape) < SHARE)
    held = rng.permutation(len(table)) % 3 == 0
    train, test = table[~held], table[held]
    task = partial(dqp.fit, f"`{response}` ~ .", train, missing="impute", seed=1, workers=1)
    fit, seconds = timed(partial(task, progress=False), time.process_time)
    ours = fit.predict(test, LEVELS, predictive=True, progress=False).to_numpy()
    inside = test[response].between(ours[:, 0], ours[:, -1])
    losses = [pinball(test[response], q) for q in (ours, boosting(train, test, response))]
    return {
        "data": name,
        "pinball over LightGBM's": losses[0] / losses[1],
        "coverage": inside[test.isna().any(axis=1)].mean(),
        "converged": fit.converged,
        "seconds": seconds,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", dqp.DQPWarning)
    show(map(measure, sys.argv[1:] or ["concrete", "energy", "power", "yacht", "kin8nm"]))

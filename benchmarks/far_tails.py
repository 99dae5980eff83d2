"""The default's 0.9999 quantiles, on the three samples of EQRN and on the EVA 2023 challenge.

python benchmarks/far_tails.py [eqrn] [eva]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from measures import read_shared, show, timed
from scipy import stats

import dqp_framework as dqp

LEVEL = 0.9999
# The least RMSE of any method in Pasche and Engelke (2024), for each model.
BEST_PUBLISHED = {1: 8.74, 2: 20.78, 3: 26.45}


def measured(formula: str, train: pd.DataFrame, test: pd.DataFrame, truth: np.ndarray) -> dict:
    fit, seconds = timed(
        lambda: dqp.fit(formula, train, seed=1, progress=False, workers=1), time.process_time
    )
    errors = fit.predict(test, [LEVEL], progress=False).to_numpy()[:, 0] - truth
    band = fit.band(test, [LEVEL], probability=0.5, progress=False)
    inside = (band["lower"].to_numpy()[:, 0] <= truth) & (truth <= band["upper"].to_numpy()[:, 0])
    return {
        "RMSE": np.sqrt(np.mean(errors**2)),
        "bias": errors.mean(),
        "in 50% band": inside.mean(),
        "converged": fit.converged,
        "seconds": seconds,
        "tilt": fit.choices["taken"]["tilt"],
    }


def eqrn() -> None:
    results = []
    for model, best in BEST_PUBLISHED.items():
        table = read_shared(f"data/extremes/eqrn_model{model}.csv.gz")
        train, test = table[table["part"] != "test"], table[table["part"] == "test"]
        truth = (test["true_scale"] * stats.t.ppf(LEVEL, test["true_df"])).to_numpy()
        found = measured("y ~ " + " + ".join(f"x{k}" for k in range(1, 11)), train, test, truth)
        results.append({"model": model, "over the best": found["RMSE"] / best, **found})
    show(results)
    print(f"Geometric mean {stats.gmean([each['over the best'] for each in results]):.3f}")


def eva() -> None:
    train, test = (
        read_shared(f"data/extremes/eva2023_{part}.csv.gz") for part in ("train", "test")
    )
    formula = "Y ~ V1 + V2 + V3 + V4 + Season + WindDirection + WindSpeed + Atmosphere"
    show([measured(formula, train, test, test["true_q9999"].to_numpy())])


if __name__ == "__main__":
    warnings.simplefilter("ignore", dqp.DQPWarning)
    sections = {"eqrn": eqrn, "eva": eva}
    for section in sys.argv[1:] or sections:
        sections[section]()

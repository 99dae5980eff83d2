"""The default on a rough field: one core against two, and 100,000 rows against 1,000,000.

Each case fits so many rows and predicts seven levels at as many new ones, in a process of its own.
"""

import multiprocessing
import os
import resource
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from measures import LEVELS, pinball, show, timed
from surfaces import rough_field

import dqp_framework as dqp

CASES = [(100_000, 1), (100_000, 2)] * 2 + [(1_000_000, 2)]


def measure(rows: int, cores: int) -> dict[str, object]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    small = rough_field(300, seed=0)  # loads the compiled code and the libraries
    dqp.fit("y ~ a + b", small, dependence="neighbours", progress=False).predict(small[:1])
    train, test = rough_field(rows, seed=1), rough_field(rows, seed=2)
    fit, fitting = timed(lambda: dqp.fit("y ~ a + b", train, seed=1, progress=False))
    quantiles, predicting = timed(lambda: fit.predict(test, LEVELS))
    return {
        "rows": rows,
        "cores": cores,
        "dependence": fit.dependence,
        "fit s": fitting,
        "both s": fitting + predicting,
        "pinball": pinball(test["y"], quantiles),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


if __name__ == "__main__":
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        runs = pd.DataFrame([pool.submit(measure, *case).result() for case in CASES])
    means = runs.groupby(["rows", "cores", "dependence"]).mean()
    show(means.reset_index())
    for name in ("fit s", "both s"):
        one, two, large = means[name]
        print(f"{name}: two cores are {one / two:.2f} times as fast as one, and ", end="")
        print(f"1,000,000 rows take {large / two:.1f} times as long as 100,000")

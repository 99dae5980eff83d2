"""Time against LightGBM at 100,000 rows; time, memory and file size at 1,000,000."""

import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from measures import LEVELS, boosting, show, timed
from surfaces import waves

import dqp_framework as dqp

CORES = 2
TURNS = 3


def measure(method: str, rows: int) -> dict[str, object]:
    """Fit on so many rows and predict as many new ones, in a process of its own."""
    small = waves(300, seed=0)[0]  # loads the compiled code and the libraries
    train, (test, truth) = waves(rows, seed=1)[0], waves(rows, seed=2)
    megabytes = np.nan
    if method == "LightGBM":
        boosting(small, small, "y", CORES)
        quantiles, seconds = timed(lambda: boosting(train, test, "y", CORES))
    else:
        dqp.fit("y ~ a + b", small, sampler="laplace", progress=False).predict(small[:1])
        fit, fitting = timed(lambda: dqp.fit("y ~ a + b", train, seed=1, progress=False))
        quantiles, predicting = timed(lambda: fit.predict(test, LEVELS, progress=False).to_numpy())
        seconds = fitting + predicting
        with tempfile.TemporaryDirectory() as folder:
            fit.save(path := Path(folder) / "fit.nc", data=False)
            megabytes = path.stat().st_size / 1e6
    return {
        "method": method,
        "rows": rows,
        "seconds": seconds,
        "error": float(np.sqrt(np.mean((quantiles - truth) ** 2))),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "file MB": megabytes,
    }


if __name__ == "__main__":
    cases = [("LightGBM", 100_000), ("dqp", 100_000)] * TURNS + [("dqp", 1_000_000)]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        runs = pd.DataFrame([pool.submit(measure, *case).result() for case in cases])
    medians = runs.groupby(["method", "rows"], sort=False).median()
    show(medians.reset_index())
    peer, medium, large = medians["seconds"]
    print(f"Time over LightGBM's at 100,000 rows: {medium / peer:.2f}")
    print(f"Time at 1,000,000 rows over 100,000: {large / medium:.1f}")

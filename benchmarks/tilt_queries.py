"""The time of each query on a tilted fit, over that on a fit with the pyramid alone.

Times are processor seconds on one core, for 10,000 new rows. Each is the least of three runs.
"""

import os
import warnings

import numpy as np
import pandas as pd
from measures import LEVELS, show
from query_speed import ASKED, RUN, seconds

import dqp_framework as dqp


def table(kind: str, rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, chance, noise = rng.random(rows), rng.random(rows), rng.normal(size=rows)
    y = {
        "a sharp edge": np.sin(3 * x) - (0.5 + x) * np.log(chance),
        "two modes": 6 * (chance < 0.1 + 0.8 * x) + 0.6 * noise,
        "zeros": np.exp(1 + 2 * x + 0.5 * noise) * (chance < 0.8 - 0.6 * x),
    }[kind]
    return pd.DataFrame({"x": x, "y": y})


def times(kind: str, **parts: str) -> pd.Series:
    fit, new = dqp.fit("y ~ x", table(kind, 1500, 0), **parts, **RUN), table(kind, ASKED, 1)
    arguments = {"predict": [LEVELS], "cdf": [], "interval": [], "band": [LEVELS]}
    return pd.Series(
        {k: seconds(getattr(fit, k), new, *own, progress=False) for k, own in arguments.items()}
    )


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", dqp.DQPWarning)
    kinds = ("a sharp edge", "two modes", "zeros")
    show({"data": k, **(times(k) / times(k, tilt="none", sampler="laplace"))} for k in kinds)

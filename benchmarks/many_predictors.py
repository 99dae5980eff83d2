"""Tables with a hundred predictors or more: CRPS and time beside quantile-forest, on one core."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from measures import CRPS_LEVELS, default_scores, forest, read_shared, scores, show, timed
from threadpoolctl import threadpool_limits


def simulated(kind: str, rows: int, seed: int) -> pd.DataFrame:
    """A hundred predictors: five that act in different ways, or all with small slopes."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 100))
    y = np.sin(2 * x[:, 7]) + x[:, 20] + x[:, 33] * x[:, 61]
    y = y if kind == "sparse" else x @ np.random.default_rng(0).normal(0, 0.15, 100)
    y += 0.5 * np.exp(0.5 * x[:, 90]) * rng.normal(size=rows)
    return pd.DataFrame({"y": y} | {f"x{k}": column for k, column in enumerate(x.T)})


def tables() -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for kind in ("sparse", "dense"):
        yield kind, simulated(kind, 1000, 1), simulated(kind, 1000, 2)
    soil = read_shared("data/spatial/berne_soil.csv.gz").rename(columns={"ph.0.10": "ph"})
    soil = soil.set_index("dataset")
    soil = pd.concat([soil[["ph", "x", "y"]], soil.loc[:, "timeset":]], axis=1).dropna()
    yield "Berne", soil.loc["calibration"], soil.loc["validation"]


def measure(name: str, train: pd.DataFrame, test: pd.DataFrame) -> dict[str, object]:
    response = train.columns[0]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        found = default_scores(f"{response} ~ .", train, test)
        peer = partial(forest, train, test, response, levels=CRPS_LEVELS)
        quantiles, unit = timed(peer, time.process_time)
    theirs = {"forest's CRPS": scores(test[response], quantiles)["CRPS"]}
    return {"data": name, "rows": len(train), **found, **theirs, "forests": found["seconds"] / unit}


if __name__ == "__main__":
    show([measure(*each) for each in tables()])

"""The data, peers and scores that the benchmarks share."""

import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

T = TypeVar("T")

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
CRPS_LEVELS = (np.arange(99) + 0.5) / 99
SHARED = Path(__file__).resolve().parents[2] / "shared"
RESULTS = Path(__file__).resolve().parent / "results"


def read_shared(name: str) -> pd.DataFrame:
    """A table that the project may not redistribute, such as ``data/engel.csv``."""
    if not (SHARED / name).exists():
        raise SystemExit(f"This benchmark needs {name} in the folder shared, beside the checkout.")
    return pd.read_csv(SHARED / name)


def timed(task: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[T, float]:
    """A task's result and its time in seconds, by default on the wall clock."""
    began = clock()
    return task(), clock() - began


def run_resumably(
    name: str,
    tasks: Mapping[Any, Callable[[], dict[str, Any]]],
    key_of: Callable[[dict[str, Any]], Any],
    workers: int | None,
) -> pd.DataFrame:
    """The tasks' results. Each is kept as a line of a file in ``RESULTS``, and not run again."""
    RESULTS.mkdir(exist_ok=True)
    (path := RESULTS / f"{name}.jsonl").touch()
    kept = (json.loads(line) for line in path.read_text().splitlines() if line.endswith("}"))
    done = {key_of(result): result for result in kept}
    with ProcessPoolExecutor(workers) as pool, path.open("a") as file:
        for future in as_completed([pool.submit(tasks[key]) for key in tasks if key not in done]):
            result = future.result()
            print("\n" + json.dumps(result), end="", file=file, flush=True)
            done[key_of(result)] = result
    return pd.DataFrame(done[key] for key in tasks)


def pinball(y: Any, quantiles: Any, levels: np.ndarray = LEVELS) -> float:
    """The pinball loss, averaged over rows and levels."""
    residuals = np.asarray(y, dtype=float)[:, None] - np.asarray(quantiles)
    return float(np.maximum(levels * residuals, (levels - 1) * residuals).mean())


def scores(y: Any, quantiles: Any) -> dict[str, float]:
    """The CRPS, and the coverage of 90% intervals, from quantiles at ``CRPS_LEVELS``."""
    residuals = np.asarray(y, dtype=float)[:, None] - np.asarray(quantiles)
    losses = np.maximum(CRPS_LEVELS * residuals, (CRPS_LEVELS - 1) * residuals)
    # The levels 0.05 and 0.95 lie 0.45 of a step inside the fifth from each end.
    lower, upper = (0.55 * residuals[:, i] + 0.45 * residuals[:, j] for i, j in ((4, 5), (-5, -6)))
    return {"CRPS": 2 * losses.mean(), "coverage": np.mean((lower >= 0) & (upper <= 0))}


def default_scores(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> dict[str, Any]:
    """The default's scores, and its time to fit and to predict all ``CRPS_LEVELS`` on one core."""
    import dqp_framework as dqp

    def task(rows: pd.DataFrame, asked: pd.DataFrame, **parts: str) -> tuple[str, pd.DataFrame]:
        fit = dqp.fit(formula, rows, seed=1, progress=False, workers=1, **parts)
        return fit.dependence, fit.predict(asked, CRPS_LEVELS, predictive=True)

    task(train.sample(60, random_state=0), train[:1], dependence="neighbours")  # loads the code
    (dependence, quantiles), seconds = timed(lambda: task(train, test), time.process_time)
    found = scores(test[formula.split()[0]], quantiles)
    return {**found, "seconds": seconds, "dependence": dependence}


def crossing(quantiles: Any) -> float:
    """The share of rows whose quantiles are out of order."""
    return float(np.any(np.diff(np.asarray(quantiles), axis=1) < 0, axis=1).mean())


def _coded(train: pd.DataFrame, test: pd.DataFrame, response: str) -> tuple[Any, Any]:
    both = pd.get_dummies(pd.concat([train, test]).drop(columns=response, errors="ignore"))
    values = both.to_numpy(dtype=float)
    return values[: len(train)], values[len(train) :]


def linear(train: pd.DataFrame, test: pd.DataFrame, response: str) -> np.ndarray:
    """Linear quantile regression, solved as a linear programme."""
    from sklearn.linear_model import QuantileRegressor
    from sklearn.preprocessing import StandardScaler

    known, asked = _coded(train, test, response)
    # The solver fails on very large numbers.
    scaler, unit = StandardScaler().fit(known), train[response].std()
    models = (
        QuantileRegressor(quantile=level, alpha=0).fit(
            scaler.transform(known), train[response] / unit
        )
        for level in LEVELS
    )
    return unit * np.column_stack([model.predict(scaler.transform(asked)) for model in models])


def forest(
    train: pd.DataFrame,
    test: pd.DataFrame,
    response: str,
    cores: int = 1,
    levels: np.ndarray = LEVELS,
) -> np.ndarray:
    """quantile-forest, with 200 trees and leaves of at least 10 rows."""
    from quantile_forest import RandomForestQuantileRegressor

    known, asked = _coded(train, test, response)
    model = RandomForestQuantileRegressor(200, min_samples_leaf=10, n_jobs=cores, random_state=0)
    return model.fit(known, train[response].to_numpy()).predict(asked, quantiles=levels.tolist())


def boosting(train: pd.DataFrame, test: pd.DataFrame, response: str, cores: int = 1) -> np.ndarray:
    """LightGBM, with one model a level of 150 trees of 8 leaves, at rate 0.04."""
    import lightgbm

    known, asked = _coded(train, test, response)
    settings = {"objective": "quantile", "num_leaves": 8, "learning_rate": 0.04, "verbose": -1}
    rows = lightgbm.Dataset(known, train[response].to_numpy(dtype=float))
    models = (
        lightgbm.train({**settings, "alpha": level, "num_threads": cores}, rows, 150)
        for level in LEVELS
    )
    return np.column_stack([model.predict(asked, num_threads=cores) for model in models])


def show(rows: Any) -> None:
    """Print a table."""
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format), flush=True)

"""Fits of Parquet files on a Dask cluster whose workers have one thread and 1.5 GB each.

It writes 3 GB of data to ``results``, and takes about half an hour. Each case runs in a process of
its own, and is not run again. Reads and traffic are what Linux counts for the processes.
"""

import contextlib
import json
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client
from measures import CRPS_LEVELS, LEVELS, RESULTS, boosting, scores, show, timed
from surfaces import rough_field, waves

import dqp_framework as dqp

FORMULA, MILLION, SIDE = "y ~ a + b", 1_000_000, 8192
MAKERS = {"waves": lambda *of: waves(*of)[0], "field": lambda *of: rough_field(*of, SIDE)}


def files(kind: str, millions: int) -> list[Path]:
    return [RESULTS / f"{kind}-parquet" / f"{part:03d}.parquet" for part in range(millions)]


def write(kind: str, millions: int) -> None:
    for seed, path in enumerate(files(kind, millions), 100):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            MAKERS[kind](MILLION, seed).to_parquet(path)
    if kind == "field":
        MAKERS[kind](200_000, 2).to_parquet(RESULTS / "field-test.parquet", row_group_size=100_000)


def peak_gigabytes() -> float:
    """Since the process began its own program. getrusage would count its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def bytes_read() -> int:
    return psutil.Process().io_counters().read_chars


def bytes_sent() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def warm_up() -> None:
    """Load the libraries and the compiled code."""
    dqp.fit(FORMULA, waves(300, 0)[0], dependence="neighbours", progress=False)


@contextlib.contextmanager
def fitted(kind: str, millions: int, workers: int):
    """A fit, on a cluster that is still running or in memory, and what it cost."""
    dqp.fit(FORMULA, waves(300, 0)[0], sampler="laplace", progress=False)
    paths = files(kind, millions)
    if not workers:
        table = pd.concat(map(pd.read_parquet, paths), ignore_index=True)
        fit, seconds = timed(lambda: dqp.fit(FORMULA, table, seed=1, progress=False))
        yield fit, {"seconds": seconds, "caller GB": peak_gigabytes()}
        return
    options = {"threads_per_worker": 1, "memory_limit": "1.5GB", "dashboard_address": None}
    with Client(n_workers=workers, host="127.0.0.1", **options) as client:
        client.run(warm_up)
        table, size = dd.read_parquet(paths), sum(path.stat().st_size for path in paths)
        read, sent = sum(client.run(bytes_read).values()), bytes_sent()
        used = sum(client.run(lambda: resource.getrusage(0).ru_utime).values())
        fit, seconds = timed(lambda: dqp.fit(FORMULA, table, seed=1, progress=False))
        yield (
            fit,
            {
                "seconds": seconds,
                "workers' s": sum(client.run(lambda: resource.getrusage(0).ru_utime).values())
                - used,
                "reads": (sum(client.run(bytes_read).values()) - read) / size,
                "traffic GB": (bytes_sent() - sent) / 1e9,
                "caller GB": peak_gigabytes(),
                "worker GB": max(client.run(peak_gigabytes).values()),
            },
        )


def smooth(millions: int, workers: int) -> dict[str, object]:
    test, truth = waves(5000, 2)
    with fitted("waves", millions, workers) as (fit, found):
        quantiles = fit.predict(test, LEVELS).to_numpy()
        spreads = fit.quantiles(test[:500], LEVELS).std(("chain", "draw")).to_numpy()
    found |= {"error": np.sqrt(np.mean((quantiles - truth) ** 2)), "converged": fit.converged}
    return found | {"quantiles": quantiles[:500].tolist(), "spreads": spreads.tolist()}


def lightgbm(millions: int, cores: int) -> dict[str, object]:
    train, (test, truth) = pd.concat(map(pd.read_parquet, files("waves", millions))), waves(5000, 2)
    quantiles, seconds = timed(lambda: boosting(train, test, "y", cores))
    return {"seconds": seconds, "error": np.sqrt(np.mean((quantiles - truth) ** 2))}


def field(millions: int, workers: int) -> dict[str, object]:
    test = pd.read_parquet(RESULTS / "field-test.parquet")
    with (
        fitted("field", millions, workers) as (fit, found),
        tempfile.TemporaryDirectory() as folder,
    ):
        some = test[:20_000]
        found |= scores(some["y"], fit.predict(some, CRPS_LEVELS, predictive=True, progress=False))
        if workers:
            fit.save(store := Path(folder) / "field")
            lazy = dd.read_parquet(RESULTS / "field-test.parquet", split_row_groups=True)
            found["200,000 rows s"] = timed(dqp.load(store).predict(lazy, LEVELS).compute)[1]
            before = bytes_read()
            dqp.load(store).predict(test.query("a < 0.03 and b < 0.03"))
            size = sum(path.stat().st_size for path in store.rglob("*.*"))
            found |= {"store GB": size / 1e9, "share read": (bytes_read() - before) / size}
    return found | {"dependence": fit.dependence}


CASES = [
    *((smooth, *case) for case in [(10, 2), (100, 2), (1, 0), (10, 0), (20, 2), (20, 1), (100, 1)]),
    *((field, *case) for case in [(20, 2), (1, 2), (1, 0)]),
    (lightgbm, 10, 2),
]


def apart(task, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def result_of(task, millions: int, workers: int) -> dict[str, object]:
    if not (path := RESULTS / f"partitions-{task.__name__}-{millions}-{workers}.json").exists():
        apart(write, "field" if task is field else "waves", millions)
        path.write_text(json.dumps(apart(task, millions, workers)))
    return {"case": task.__name__, "millions": millions, "workers": workers} | json.loads(
        path.read_text()
    )


if __name__ == "__main__":
    if sys.argv[1:]:  # one case, as in: smooth 10 2
        found = result_of(globals()[sys.argv[1]], *map(int, sys.argv[2:]))
        raise SystemExit(
            show(pd.DataFrame([found]).drop(columns=["quantiles", "spreads"], errors="ignore"))
        )
    runs = pd.DataFrame([result_of(*case) for case in CASES])
    show(runs.drop(columns=["quantiles", "spreads"]))
    by_case = runs.set_index(["case", "millions", "workers"])
    seconds, error, crps = (by_case[name] for name in ("seconds", "error", "CRPS"))
    both = [by_case.loc["smooth", 10, workers] for workers in (2, 0)]
    apart_by = np.abs(np.subtract(*(own["quantiles"] for own in both))) / both[1]["spreads"]
    print(f"Error at 100 million over 1: {error['smooth', 100, 2] / error['smooth', 1, 0]:.2f}")
    print(
        f"Time at 100 million over 10: {seconds['smooth', 100, 2] / seconds['smooth', 10, 2]:.1f}"
    )
    print(f"One worker over two: {seconds['smooth', 100, 1] / seconds['smooth', 100, 2]:.2f}")
    print(f"Time over LightGBM's: {seconds['smooth', 10, 2] / seconds['lightgbm', 10, 2]:.2f}")
    print(f"Largest distance from the fit in memory: {apart_by.max():.2g} posterior sd")
    print(f"CRPS by tiles over in memory: {crps['field', 1, 2] / crps['field', 1, 0]:.4f}")

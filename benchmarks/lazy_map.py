"""A map that is larger than its workers' memory, predicted and written on a local Dask cluster."""

import argparse
import resource
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster
from measures import show, timed

import dqp_framework as dqp

LEVELS = np.arange(1, 20) / 20
CHUNK = 1000


def elevation(lon, lat):
    return 500 + 400 * np.sin(lon) * np.cos(1.3 * lat)


def simulate(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(5, 15, rows), rng.uniform(45, 55, rows)
    height = elevation(lon, lat) + rng.normal(0, 100, rows)
    mean = np.sin(lon / 2) + np.cos(lat / 3) - height / 500
    noise = (0.2 + (lon - 5) / 20) * rng.gamma(4, 0.5, rows)
    return pd.DataFrame({"lon": lon, "lat": lat, "elevation": height, "y": mean + noise})


def lazy_grid(side: int) -> xr.Dataset:
    axes = {"lat": np.linspace(55, 45, side), "lon": np.linspace(5, 15, side)}
    lat, lon = (dask.array.from_array(axis, CHUNK) for axis in axes.values())
    return xr.Dataset({"elevation": (("lat", "lon"), elevation(lon, lat[:, None]))}, axes)


def peak_gigabytes() -> float:
    """This process's own peak. On Linux, ``getrusage`` would count its parent's too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4000)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    fit = dqp.fit("y ~ elevation + geo(lon, lat)", simulate(5000), seed=1, progress=False)
    grid, every = lazy_grid(given.side), slice(None, None, 8)
    thinned = grid.isel(lat=every, lon=every).compute()
    fit.surface(thinned.isel(lat=[0]), LEVELS)  # compiles, and chooses the draws
    eager, eager_seconds = timed(lambda: fit.surface(thinned, LEVELS, progress=False))
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=given.workers,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
        Client(cluster) as client,
    ):
        workers, path = set(client.run(peak_gigabytes)), Path(folder, "map.nc")
        seconds = timed(lambda: fit.surface(grid, LEVELS).to_netcdf(path))[1]
        peaks = client.run(peak_gigabytes)
        with xr.open_dataarray(path, decode_coords="all") as written:
            difference = float(abs(written.isel(lat=every, lon=every) - eager).max(skipna=False))
        result = {
            "dependence": fit.dependence,
            "file GB": path.stat().st_size / 1e9,
            "seconds": seconds,
            "time a cell, over eager": seconds / eager_seconds * eager[0].size / given.side**2,
            "worker peak GB": max(peaks.values()),
            "client peak GB": peak_gigabytes(),
            "workers lost": len(workers - set(peaks)),
            "largest difference from eager": difference,
        }
    show([result])

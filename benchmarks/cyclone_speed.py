"""``slice`` against ``metropolis`` on the cyclone fit, on one core.

The measure is the smallest bulk effective sample size over the 390 quantiles, per CPU second of
the fit. The baseline runs until that size reaches 100. ``--compile`` times a first fit instead.
``--forests`` gives only the time of ``slice``, over that of a quantile forest.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from statistics import median
from time import process_time

from arviz_stats.base import array_stats
from measures import forest, read_shared, show, timed

import dqp_framework as dqp
from dqp_plugins import Metropolis
from dqp_plugins.paper import cyclone_model

DATA = read_shared("data/cyclones_north_atlantic.csv")
STORMS = DATA[["WmaxST", "Year"]]
QUIET = {"progress": False, "workers": 1}


def least_ess(fit: dqp.Fit) -> float:
    quantiles = fit.tree["posterior"]["quantiles"].transpose("level", "site", ...)
    return float(array_stats.ess(quantiles.to_numpy()).min())


def shortest_fit(model: dqp.Model) -> None:
    model.fit("WmaxST ~ Year", DATA, chains=1, draws=1, warmup=0, **QUIET)


def first_fits() -> list[float]:
    """Seconds for a new process to make the shortest fit, with an empty cache and then again."""
    with tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, __file__, "--once"], {"NUMBA_CACHE_DIR": cache}
        return [
            timed(lambda: subprocess.run(command, env=os.environ | settings, check=True))[1]
            for _ in range(2)
        ]


def compare() -> None:
    model = cyclone_model()
    baseline = model.replace(sampler=Metropolis(thin=500))
    shortest_fit(model)
    shortest_fit(baseline)
    fit, seconds = timed(lambda: model.fit("WmaxST ~ Year", DATA, seed=1, **QUIET), process_time)
    units = [timed(lambda: forest(STORMS, STORMS, "WmaxST"), process_time)[1] for _ in range(6)]
    print(f"400 effective draws: {400 * seconds / least_ess(fit) / median(units):.0f} forests")
    if "--forests" in sys.argv:
        return
    rows = [{"sampler": "slice", "seconds": seconds, "least ESS": least_ess(fit)}]
    options = {"draws": 500, "warmup": 50, "seed": 1, **QUIET}
    fit, seconds = timed(lambda: baseline.fit("WmaxST ~ Year", DATA, **options), process_time)
    while least_ess(fit) < 100:
        fit, more = timed(lambda: fit.extend(250, **QUIET), process_time)  # noqa: B023
        seconds += more
    rows.append({"sampler": "metropolis", "seconds": seconds, "least ESS": least_ess(fit)})
    rates = [row["least ESS"] / row["seconds"] for row in rows]
    show([{**row, "ESS a second": rate} for row, rate in zip(rows, rates, strict=True)])
    print(f"slice over metropolis: {rates[0] / rates[1]:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dqp.ConvergenceWarning)
    if "--once" in sys.argv:
        shortest_fit(cyclone_model())
    elif "--compile" in sys.argv:
        cold, warm = first_fits()
        print(
            f"Compiling: {cold - warm:.1f} s (first process {cold:.1f} s, second {warm:.1f} s)",
            flush=True,
        )
    else:
        compare()

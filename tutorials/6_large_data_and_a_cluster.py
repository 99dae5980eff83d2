"""
Large data and a cluster
========================

This tutorial fits a table that is never in one process at once. Its rows stay in a folder of
Parquet files, which the workers of a Dask cluster read a few times each. The table here is small
enough for any laptop, and the code is the same for a thousand times as many rows.

A cluster's workers import the script that starts them, so every step stands under
``if __name__ == "__main__":``. A notebook does not need that.
"""

# %%
# The data
# --------
# These are simulated readings of electricity meters, in twelve monthly files. Use rises in the
# cold, and becomes less predictable. Only December has the new tariff, and on just 50 rows.

import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client
from matplotlib import pyplot

import dqp_framework as dqp


def readings(month: int, rows: int = 50_000) -> pd.DataFrame:
    rng = np.random.default_rng(month)
    temperature = rng.normal(10 - 10 * np.cos(month * np.pi / 6), 4, rows)
    heating = np.logaddexp(0, (14 - temperature) / 3)
    new = (month == 12) & (np.arange(rows) < 50)
    use = (6 + 2 * heating) * np.exp((0.15 + 0.02 * heating) * rng.normal(size=rows) - 0.3 * new)
    tariff = np.where(new, "new", "old")
    return pd.DataFrame({"use": use, "temperature": temperature, "tariff": tariff})


if __name__ == "__main__":
    scratch = tempfile.TemporaryDirectory()
    for month in range(1, 13):
        readings(month).to_parquet(Path(scratch.name) / f"{month:02d}.parquet")

# %%
# The fit
# -------
# ``Client()`` starts workers on this machine's cores, and ``Client(address)`` joins a cluster of
# many machines. ``dqp.fit`` uses whichever was started last. With no client, it uses threads.

if __name__ == "__main__":
    client = Client()
    table = dd.read_parquet(scratch.name)
    fit = dqp.fit("use ~ temperature + tariff", table, seed=1, progress=False)
    print(fit)

# %%
# The fit chose its link and its terms on a sample, which has every category. All the rows then set
# the curves. The old tariff's bands are too narrow to see, whereas those of the new one show that
# only 50 rows speak for it.

if __name__ == "__main__":
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
    cold = pd.DataFrame({"temperature": np.linspace(-10, 10, 41)})
    for tariff, ax in zip(["old", "new"], axes, strict=True):
        rows = cold.assign(tariff=tariff)
        for level in (0.05, 0.5, 0.95):
            ax.plot(cold["temperature"], fit.predict(rows, [level]), label=level)
            ax.fill_between(cold["temperature"], *fit.band(rows, [level]).to_numpy().T, alpha=0.3)
        ax.set(title=f"The {tariff} tariff", xlabel="temperature", ylabel="use")
    axes[0].legend(title="level")

# %%
# Predictions for every row
# -------------------------
# A Dask table gives a lazy answer, so the workers predict too. This finds the share of January's
# readings that exceed their 0.99 quantile.

if __name__ == "__main__":
    january = table.partitions[0]
    limit = fit.predict(january, levels=[0.99])[0.99]
    print(f"{(january['use'] > limit).mean().compute():.4f}")

    client.close()
    scratch.cleanup()
    pyplot.show()

# %%
# :doc:`/large-data` says what such a fit can do, and how a map of many rows is fitted by tiles.
# :doc:`/long-runs` shows how a cluster runs many small fits, or the chains of one.

"""How far ``laplace`` is from ``hmc``, beside what it says of itself.

The cases are a large smooth surface, and small tables of each law of ``band_coverage.py`` and from
the shared data.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from band_coverage import LAWS, simulate
from measures import LEVELS, read_shared, show
from surfaces import waves

import dqp_framework as dqp


def cases() -> Iterator[tuple[str, pd.DataFrame]]:
    for law in LAWS:
        yield law, simulate(law, 300, [2])[["y", "x"]]
    for name in ("engel", "mcycle", "cyclones", "geyser", "meuse", "plasma"):
        yield name, read_shared(f"data/{name}.csv").drop(columns="fold")
    yield "surface", waves(4000, seed=1)[0][["y", "a", "b"]]


def compare(name: str, table: pd.DataFrame) -> dict[str, object]:
    options = {"dependence": "independent", "seed": 1, "progress": False, "workers": 1}
    formula, points = f"{table.columns[0]} ~ .", table.sample(50, random_state=0)
    ours = dqp.fit(formula, table, sampler="laplace", **options)
    exact = dqp.fit(formula, table, sampler="hmc", draws=400, **options)
    draws = [fit.quantiles(points, LEVELS).stack(sample=("chain", "draw")) for fit in (ours, exact)]
    widths = [np.ptp(np.quantile(own, [0.05, 0.95], axis=-1), axis=0) for own in draws]
    distance = abs(draws[0].mean("sample") - draws[1].mean("sample")) / draws[1].std("sample")
    ratio = widths[0] / widths[1]
    return {
        "data": name,
        "rows": len(table),
        "converged": ours.converged,
        "width ratio": ratio.mean(),
        "least by level": ratio.mean(axis=0).min(),
        "most by level": ratio.mean(axis=0).max(),
        "distance in sd": float(distance.mean()),
        "R-hat of hmc": exact.summary()["r_hat"].iloc[-LEVELS.size :].max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", dqp.DQPWarning)
    show([compare(*case) for case in cases()])

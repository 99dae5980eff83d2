"""The default model in the paper's 32 cells: AMSE over the best published, and band coverage.

A default fit does not depend on the levels asked for, so one fit serves both sets of levels. Each
result is a line of a file in ``results/``, and a second run goes on from there.
"""

import argparse
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import LEVELS, run_resumably, show

import dqp_framework as dqp
from dqp_plugins.paper import SCENARIOS, STUDY_LEVELS
from dqp_plugins.paper.study import published_amse

KEYS = ("scenario", "n", "replicate")


def trial(key: tuple[str, int, int]) -> dict[str, object]:
    name, size, replicate = key
    scenario, seed = SCENARIOS[name], [list(SCENARIOS).index(name), size, replicate]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dqp.DQPWarning)
        fit = dqp.fit(
            "y ~ x", scenario.simulate(size, seed), seed=replicate, progress=False, workers=1
        )
    truth = scenario.quantiles(LEVELS)
    sites = {"x": truth.index.to_numpy()}
    squares = pd.DataFrame(
        (fit.predict(sites, LEVELS).to_numpy() - truth.to_numpy()) ** 2, columns=LEVELS
    )
    band = fit.band(sites, LEVELS, probability=0.9)
    inside = (band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy())
    errors = {
        str(count): squares[list(levels)].to_numpy().mean()
        for count, levels in STUDY_LEVELS.items()
    }
    outcome = {"coverage": inside.to_numpy().mean(), "converged": fit.converged}
    return {**dict(zip(KEYS, key, strict=True)), **errors, **outcome}


def report(results: pd.DataFrame) -> None:
    errors = results.melt(list(KEYS), [str(count) for count in STUDY_LEVELS], "T").astype(
        {"T": int}
    )
    cells = ["scenario", "T", "n"]
    best = published_amse().reset_index().groupby(cells)["amse"].min()
    ratios = errors.groupby(cells)["value"].mean() / best
    table = ratios.unstack(["T", "n"])
    table.columns = [f"T={count} n={size}" for count, size in table.columns]
    show(table.assign(coverage=results.groupby("scenario")["coverage"].mean()).reset_index())
    print(f"Geometric mean {np.exp(np.log(ratios).mean()):.3f}, largest {ratios.max():.2f}")
    print(f"Converged: {results['converged'].sum()} of {len(results)} fits")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    keys = [(s, n, r) for r in range(arguments.replicates) for s in SCENARIOS for n in (100, 300)]
    tasks = {key: partial(trial, key) for key in keys}
    report(run_resumably("default_accuracy", tasks, itemgetter(*KEYS), arguments.workers))

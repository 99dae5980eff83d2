"""CRPS of the default on seven tables, over the best of nine tuned methods', on one core.

Folds 1 to 5 are scored. Each result is a line of a file in ``results/``, and a second run goes on
from there. The forest is timed on fold 1 alone.
"""

import argparse
import time
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
from measures import default_scores, forest, read_shared, run_resumably, show, timed
from threadpoolctl import threadpool_limits

TABLES = ("yacht", "energy", "concrete", "kin8nm", "power", "california", "protein")
FOLDS = range(1, 6)


def measure(name: str, fold: int) -> dict[str, object]:
    table = read_shared(f"data/{'spatial' if name == 'california' else 'tabular'}/{name}.csv.gz")
    held, response = table.pop("fold") == fold, table.columns[0]
    train, test = table[~held], table[held]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        found = default_scores(f"{response} ~ .", train, test)
        if fold == FOLDS[0]:
            found["forest s"] = timed(lambda: forest(train, test, response), time.process_time)[1]
    return {"data": name, "fold": fold, "rows": len(table), **found}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=TABLES, help=", ".join(TABLES))
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    tasks = {(n, fold): partial(measure, n, fold) for n in arguments.names for fold in FOLDS}
    results = run_resumably("tuned_tables", tasks, itemgetter("data", "fold"), arguments.workers)
    means = results.drop(columns=["fold", "dependence"]).groupby("data", sort=False).mean()
    peers = read_shared("reference/tuned_peers.csv").sort_values("crps").groupby("data").first()
    means["best peer"], means["ratio"] = peers["method"], means["CRPS"] / peers["crps"]
    means["forests"] = means["seconds"] / means["forest s"]
    show(means.reset_index())
    print(f"Geometric mean {np.exp(np.log(means['ratio']).mean()):.3f}, ", end="")
    print(f"largest {means['ratio'].max():.3f}; {results['dependence'].value_counts().to_dict()}")

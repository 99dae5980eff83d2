"""Munich's rents, cross-validated: the districts' graph against categories and against trees.

python benchmarks/areas.py
"""

import time

import numpy as np
import pandas as pd
from measures import LEVELS, boosting, forest, pinball, read_shared, show, timed

import dqp_framework as dqp

FORMULA = "rentsqm ~ area + yearc + C(location) + bath + kitchen + cheating"
# The graph's fit uses this sampler by default, and the others would take minutes with "hmc".
RUN = {"sampler": "laplace", "seed": 1, "progress": False, "workers": 1}


def main() -> None:
    data = read_shared("data/spatial/munich_rent99.csv.gz").drop(columns="rent")
    graph = {"district": read_shared("data/spatial/munich_rent99_edges.csv")}
    labelled = data.astype({"district": str})

    def ours(formula: str, **options: object):
        def predict(train: pd.DataFrame, test: pd.DataFrame, _response: str) -> np.ndarray:
            fit = dqp.fit(formula, train, **RUN, **options)
            return fit.predict(test, LEVELS).to_numpy()

        return predict

    models = {
        "dqp, graph": (ours(FORMULA, graph=graph), data),
        "dqp, categories as groups": (ours(FORMULA + " + C(district)"), data),
        "dqp, categories": (ours(FORMULA + " + C(district)", dependence="independent"), data),
        "dqp, no districts": (ours(FORMULA), data),
        # Near districts have near numbers, which a tree can use.
        "forest, numbers": (forest, data),
        "forest, categories": (forest, labelled),
        "LightGBM, numbers": (boosting, data),
        "LightGBM, categories": (boosting, labelled),
    }
    folds, rows = np.random.default_rng(0).permutation(len(data)) % 5, []
    for name, (predict, table) in models.items():
        losses, seconds = np.empty(5), np.empty(5)
        for fold in range(5):
            train, test = table[folds != fold], table[folds == fold]
            quantiles, seconds[fold] = timed(
                lambda f=predict, a=train, b=test: f(a, b, "rentsqm"), time.process_time
            )
            losses[fold] = pinball(test["rentsqm"], quantiles)
        rows.append({"model": name, "pinball": losses.mean(), "seconds": seconds.mean()})
    show(rows)


if __name__ == "__main__":
    main()

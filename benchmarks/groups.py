"""Groups on simulations, against GPBoost's linear mixed model and a forest.

python benchmarks/groups.py [accuracy] [skew] [speed]
"""

import sys
import time

import gpboost
import numpy as np
import pandas as pd
from measures import LEVELS, forest, pinball, show, timed
from scipy import special

import dqp_framework as dqp

# The formula, the number of groups and the rows in each.
DESIGNS = [
    ("y ~ x + (1 | g)", 50, 5),
    ("y ~ x + (1 | g)", 50, 200),
    ("y ~ x + (1 | g)", 1000, 3),
    ("y ~ x + (1 | g)", 10_000, 5),
    ("y ~ x + (1 + x | g)", 300, 8),
    ("y ~ x + (1 | h / g)", 1000, 5),
    ("y ~ x + (1 | g) + (1 | h)", 1000, 5),
]


def simulate(formula: str, groups: int, each: int, skewed: bool, seed: int) -> list[pd.DataFrame]:
    """Two tables of the same groups, with each row's true ``mean``."""
    rng, tables = np.random.default_rng(seed), []
    level, other = rng.normal(size=groups), rng.normal(size=groups // 10)
    slope = 0.3 * level + 0.4 * rng.normal(size=groups)
    for _ in range(2):
        g = np.repeat(np.arange(groups), each)
        h = g // 10 if "/" in formula else rng.integers(other.size, size=g.size)
        x = rng.uniform(-1, 1, g.size)
        mean = 2 * x + level[g] + ("+ x |" in formula) * slope[g] * x + ("h" in formula) * other[h]
        noise = rng.exponential(size=g.size) - 1 if skewed else rng.normal(size=g.size)
        tables.append(pd.DataFrame({"g": g, "h": h, "x": x, "mean": mean, "y": mean + noise}))
    return tables


def mixed_model(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """The predictive quantiles of a linear mixed model. Correlated slopes need statsmodels."""
    if "+ x |" in formula:
        from growth import mixed_quantiles

        return mixed_quantiles("y ~ x", "x", "g", train, test)
    columns = ["g", "h"] if "h" in formula else ["g"]
    model = gpboost.GPModel(group_data=train[columns], num_parallel_threads=1)
    model.fit(train["y"], train.assign(one=1)[["one", "x"]])
    found = model.predict(
        group_data_pred=test[columns], X_pred=test.assign(one=1)[["one", "x"]], predict_var=True
    )
    return found["mu"][:, None] + np.sqrt(found["var"])[:, None] * special.ndtri(LEVELS)


def ours(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    fit = dqp.fit(formula, train, seed=1, progress=False, workers=1)
    return fit.predict(test, LEVELS).to_numpy()


def compare(skewed: bool) -> None:
    rows = []
    for formula, groups, each in DESIGNS:
        found, seeds = [], range(5 if groups * each < 1000 else 1)
        for seed in seeds:
            train, test = simulate(formula, groups, each, skewed, seed)
            own, seconds = timed(
                lambda f=formula, a=train, b=test: ours(f, a, b), time.process_time
            )
            both = (own, mixed_model(formula, train, test))
            errors = [np.sqrt(np.mean((q[:, 3] - test["mean"]) ** 2)) for q in both]
            found.append([*([pinball(test["y"], q) for q in both] if skewed else errors), seconds])
        own, peer, seconds = np.mean(found, axis=0)
        design = {"formula": formula, "groups": groups, "rows": groups * each}
        rows.append(design | {"dqp": own, "mixed": peer, "ratio": own / peer, "seconds": seconds})
    print("Pinball loss, exponential noise" if skewed else "Error of the medians, normal noise")
    show(rows)


def speed() -> None:
    train, test = simulate(formula := "y ~ x + (1 | g)", 10_000, 5, False, 0)
    own = timed(lambda: ours(formula, train, test), time.process_time)[1]
    # As a number, the group costs the forest far less than 10,000 indicator columns would.
    tables = (table[["x", "g", "y"]] for table in (train, test))
    peer = timed(lambda: forest(*tables, "y"), time.process_time)[1]
    show([{"rows": len(train), "dqp seconds": own, "forest seconds": peer, "forests": own / peer}])


if __name__ == "__main__":
    ours(DESIGNS[0][0], *simulate(*DESIGNS[0], False, 0))  # loads the compiled code
    parts = {"accuracy": lambda: compare(False), "skew": lambda: compare(True), "speed": speed}
    for name in sys.argv[1:] or parts:
        parts[name]()

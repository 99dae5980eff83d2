"""What a true constraint does to the error of the quantiles, and to the time, on simulations.

python benchmarks/constraints.py [REPEATS]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from measures import LEVELS, show, timed
from scipy import special, stats

import dqp_framework as dqp

ROWS, ASKED = 250, 1000


def share(x: pd.Series) -> object:
    return stats.beta(8 * special.expit(5 * x - 2.5), 8 * special.expit(2.5 - 5 * x))


# The law at x and z; the free formula; and the constrained formula with its arguments.
CASES = {
    "monotone, step": (
        lambda x, z: stats.norm(special.expit(20 * x - 10), 0.3),
        ("y ~ x", "y ~ x", {"monotone": {"x": 1}}),
    ),
    "monotone, plateau": (
        lambda x, z: stats.norm(1 - np.exp(-8 * x) + np.sin(5 * z), 0.3),
        ("y ~ x + z", "y ~ x + z", {"monotone": {"x": 1}}),
    ),
    "monotone in two": (
        lambda x, z: stats.norm(np.maximum(2 * x - 1, 0) - z**4, 0.3),
        ("y ~ x + z", "y ~ x + z", {"monotone": {"x": 1, "z": -1}}),
    ),
    "positive": (
        lambda x, z: stats.gamma(1.5, scale=np.exp(2 * np.sin(4 * x))),
        ("y ~ x", "y ~ x", {"bounds": (0, None)}),
    ),
    "proportion": (lambda x, z: share(x), ("y ~ x", "y ~ x", {"bounds": (0, 1)})),
    "cyclic": (
        lambda x, z: stats.norm(np.exp(np.cos(2 * np.pi * x - 1)), 0.5),
        ("y ~ x", "y ~ cyclic(x, 1)", {}),
    ),
    "offset": (
        lambda x, z: stats.norm(np.sin(4 * x) + 3 * z, 0.3),
        ("y ~ x + z", "y ~ x + offset(3 * z)", {}),
    ),
}


def trial(law, formula: str, options: dict, seed: int) -> tuple[float, float]:
    """The quantiles' mean absolute error at new rows, and the seconds to fit and to predict."""
    rng = np.random.default_rng(seed)
    train, test = (pd.DataFrame(rng.random((n, 2)), columns=["x", "z"]) for n in (ROWS, ASKED))
    train["y"] = law(train["x"], train["z"]).rvs(random_state=rng)
    run = {"sampler": "laplace", "bounds": None, "seed": 1, "progress": False, "workers": 1}
    found, seconds = timed(
        lambda: dqp.fit(formula, train, **run | options).predict(test, LEVELS), time.process_time
    )
    truth = law(test["x"], test["z"]).ppf(LEVELS[:, None]).T
    return np.abs(found.to_numpy() - truth).mean(), seconds


def main(repeats: int = 10) -> None:
    warnings.simplefilter("ignore", dqp.DQPWarning)
    trial(CASES["offset"][0], "y ~ x + z", {}, 0)  # loads the compiled code
    rows = []
    for name, (law, (plain, formula, options)) in CASES.items():
        free = np.array([trial(law, plain, {}, seed) for seed in range(repeats)])
        held = np.array([trial(law, formula, options, seed) for seed in range(repeats)])
        error, seconds = held.mean(axis=0) / free.mean(axis=0)
        spread = stats.sem(held[:, 0] - free[:, 0]) / free[:, 0].mean()
        rows.append({"case": name, "error ratio": error, "s.e.": spread, "time ratio": seconds})
    show(rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

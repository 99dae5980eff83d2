"""Write the fits and answers in ``format_1/``, which every later release must reproduce.

Once format 1 has been released, never run this again: a failure of ``test_format_1.py`` then means
that users' files have broken.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import dqp_framework as dqp
from dqp_plugins.paper import simulation_model

FOLDER = Path(__file__).with_name("format_1")
RUN = {"chains": 1, "draws": 8, "warmup": 100, "seed": 1, "progress": False}
LEVELS = [0.02, 0.25, 0.6, 0.9]


def paper() -> tuple[dqp.Fit, dict[str, list]]:
    x = np.repeat(np.arange(1.0, 6), 6)
    y = 5 + x + np.random.default_rng(0).normal(size=x.size)
    fit = simulation_model().fit("y ~ x", {"x": x, "y": y}, **RUN)
    return fit, {"x": [1, 2.5, 9], "y": [6, 7, 15]}


def default() -> tuple[dqp.Fit, dict[str, list]]:
    # Few distinct values of x keep the bases, and so the file, small. Their skew brings in a warp.
    rng = np.random.default_rng(0)
    x, group = (rng.integers(12, size=200) / 11) ** 5, rng.integers(3, size=200)
    y = np.exp(np.sin(3 * x) + 0.3 * group + 0.6 * rng.normal(size=x.size))
    fit = dqp.fit("y ~ x + g", {"x": x, "g": np.array(list("abc"))[group], "y": y}, **RUN)
    if type(fit._record.bound.link).__name__ != "SoftLogLink":
        raise SystemExit("These data no longer get the soft-log link. Make them more skewed.")
    return fit, {"x": [0, 0.4, 2], "g": ["c", "a", "b"], "y": [1, 3, 8]}


def main() -> None:
    warnings.simplefilter("ignore", dqp.ConvergenceWarning)
    FOLDER.mkdir(exist_ok=True)
    for make in (paper, default):
        fit, rows = make()
        fit.save(FOLDER / f"{make.__name__}.nc")
        answers = {
            "rows": rows,
            "levels": LEVELS,
            "predict": fit.predict(rows, LEVELS).to_numpy().tolist(),
            "interval": fit.interval(rows).to_numpy().tolist(),
            "cdf": fit.cdf(rows).tolist(),
            "log_density": fit.log_density(rows).tolist(),
            "training_means": fit.predict().mean().tolist(),
        }
        (FOLDER / f"{make.__name__}.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    main()

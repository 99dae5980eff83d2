"""What a user's own kernel or subclass loses to the default, on a rough and positive field."""

import warnings

import attrs
import numpy as np
from measures import LEVELS, pinball, show
from surfaces import rough_field

import dqp_framework as dqp
import dqp_plugins as parts

REPLICATES = 3


@attrs.frozen
class Cauchy(dqp.StationaryKernel):
    def correlation(self, distance: np.ndarray) -> np.ndarray:
        return 1 / (1 + distance**2)


def subclass(parent: type) -> object:
    return attrs.frozen(type(f"My{parent.__name__}", (parent,), {}))()


MODELS = {
    "default": {},
    "a kernel in AutoTrend": {"trend": parts.AutoTrend(Cauchy())},
    "a kernel in AutoScale": {"scale": parts.AutoScale(Cauchy())},
    "a kernel in AutoProcess": {"process": parts.AutoProcess(Cauchy())},
    "a subclass of each part": {
        kind: subclass(getattr(parts, f"Auto{kind.title()}"))
        for kind in ("trend", "scale", "process", "response", "layout")
    },
}


def losses(seed: int) -> list[float]:
    table = rough_field(30_000, seed).query("a < 0.25 and b < 0.25")
    table["y"] = np.exp(0.8 * table["y"])
    train, test = table[::2], table[1::2]
    with warnings.catch_warnings(action="ignore"):
        fits = (dqp.fit("y ~ a + b", train, seed=1, progress=False, **m) for m in MODELS.values())
        return [pinball(test["y"], fit.predict(test, LEVELS)) for fit in fits]


if __name__ == "__main__":
    found = np.array([losses(seed) for seed in range(REPLICATES)])
    ratios = found / found[:, :1]
    show({"model": list(MODELS), "loss over the default's": ratios.mean(0), "worst": ratios.max(0)})

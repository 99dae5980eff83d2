"""How soon, and in how much memory, input past each stated limit is refused.

Each case runs in a fresh process. The time is the processor's in the refused call, and the memory
is the process's peak, with the libraries and the data.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from functools import partial

import attrs
import numpy as np
import pandas as pd

import dqp_framework as dqp
import dqp_plugins as parts


def table(rows, columns=1, **categories):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((rows, columns))).add_prefix("x")
    labels = {name: rng.permutation(rows) % count for name, count in categories.items()}
    labels = {name: [f"{name}{code}" for code in codes] for name, codes in labels.items()}
    return data.assign(y=np.exp(data["x0"] + rng.normal(size=rows)), **labels)


def fit(formula, data, **options):
    return partial(dqp.fit, formula, data, progress=False, **options)


def query(name, *arguments, rows=200, draws=250, **options):
    simple = {"trend": "linear", "scale": "constant", "process": "constant", "response": "normal"}
    found = fit("y ~ x0 + x1", table(rows, 2), **simple, sampler="laplace", draws=draws)()
    return partial(getattr(found, name), *arguments, **options)


def levels(count):
    return np.arange(1, count + 1) / (count + 1)


def total(count):
    return "(" + " + ".join(f"x{k}" for k in range(count)) + ")"


def learning(count):
    kernel = parts.Matern32((dqp.LogNormalPrior(0.3, 1.0),) * count)
    return partial(parts.GaussianProcessTrend, kernel)


@attrs.frozen
class ThreeShapes(parts.SkewT):
    extra: dqp.Prior = dqp.LogNormalPrior(1.0, 0.3)


ALONE = {"dependence": "independent"}
EXACT = parts.GaussianProcess(rank="exact")
CASES = {
    "depth": lambda: partial(parts.Dyadic, 30),
    "levels": lambda: lambda: dqp.Model(layout=parts.Oblique(levels(200_000))),
    "exact sites": lambda: fit("y ~ x0", table(50_000), process=EXACT),
    "exact sites, trend": lambda: fit(
        "y ~ x0", table(4001), trend=parts.GaussianProcessTrend(rank="exact")
    ),
    "7,000 categories": lambda: fit("y ~ x0 + g", table(21_000, g=7000), **ALONE),
    "7,000 categories, linear": lambda: fit("y ~ g", table(21_000, g=7000), trend="linear"),
    "3,100 categories": lambda: fit("y ~ x0 + g", table(21_000, g=3100), **ALONE),
    "5,000 categories, linear": lambda: fit("y ~ g", table(21_000, g=5000), trend="linear"),
    "100,000 categories": lambda: fit("y ~ x0 + g", table(200_000, g=100_000), **ALONE),
    "crossed categories": lambda: fit("y ~ g * h", table(50_000, g=90, h=90)),
    "92,170 slopes": lambda: fit(f"y ~ {total(39)}**4", table(500, 39)),
    "1,000 predictors": lambda: fit("y ~ .", table(2000, 1000)),
    "7,000 predictors": lambda: fit("y ~ .", table(300, 7000)),
    "rank": lambda: fit("y ~ x0", table(20_000), trend=parts.GaussianProcessTrend(rank=7000)),
    "latent weights": lambda: fit("y ~ x0", table(20_000), layout=parts.Dyadic(12)),
    "kernel parameters": lambda: fit("y ~ .", table(100_000, 6), trend=learning(6)()),
    "shape parameters": lambda: lambda: fit("y ~ x0", table(50_000), response=ThreeShapes())(),
    "effects of a group": lambda: fit(f"y ~ ({total(12)} | g)", table(200_000, 12, g=500)),
    "categories in a group": lambda: fit("y ~ (h | g)", table(100_000, g=50, h=3000)),
    "tied effects": lambda: fit(
        "y ~ x0 + x1 + (1 | g)", table(30_000, 2, g=6000), dependence="neighbours"
    ),
    "monotone columns": lambda: fit(
        "y ~ .", table(200_000, 5), monotone={f"x{k}": 1 for k in range(5)}
    ),
    "draws": lambda: fit("y ~ x0", table(200_000), draws=10**8),
    "design matrix": lambda: fit("y ~ g", table(300_000, g=500), sampler="hmc", **ALONE),
    "prior covariances": lambda: fit(
        "y ~ .", table(5000, 3), trend=learning(3)(rank=1500), sampler="hmc"
    ),
    "quantiles": lambda: query("quantiles", table(200_000, 2), levels(9)),
    "predict": lambda: query("predict", table(200_000, 2), levels(9999)),
    "band": lambda: query("band", table(200_000, 2), levels(9999)),
    "sample": lambda: query("sample", table(200_000, 2), size=10_000),
    "linearize": lambda: query("linearize", levels=levels(200_000)),
    "effect": lambda: query("effect", "x0", values=levels(100_000), levels=levels(99)),
    "surface": lambda: query("surface", dict.fromkeys(("x0", "x1"), levels(30_000))),
    "surface, levels": lambda: query(
        "surface", dict.fromkeys(("x0", "x1"), levels(5000)), levels=levels(99)
    ),
    "exceedance": lambda: query("exceedance", dict.fromkeys(("x0", "x1"), levels(30_000)), 1.0),
    "log likelihood": lambda: query("add_log_likelihood", rows=70_000, draws=2000),
    "posterior predictive": lambda: query("add_posterior_predictive", rows=70_000, draws=2000),
    "one row": lambda: fit("y ~ x0", table(1)),
    "constant response": lambda: fit("y ~ x0", table(1_000_000).assign(y=1.0)),
    "terms, power": lambda: fit(f"y ~ {total(40)}**4", table(500, 40)),
    "terms, product": lambda: fit("y ~ . * . * . * . * .", table(500, 200)),
    "terms, bases": lambda: fit("y ~ bs(x0, df=99):bs(x1, df=99):bs(x2, df=99)", table(200_000, 3)),
    "order": lambda: fit(f"y ~ {total(40)}**5", table(500, 40)),
    "degree": lambda: fit("y ~ poly(x0, 21)", table(1_000_000)),
    "columns of bs": lambda: fit("y ~ bs(x0, df=201)", table(1_000_000)),
    "knots of bs": lambda: fit(f"y ~ bs(x0, knots={levels(399).tolist()})", table(200_000)),
    "length": lambda: fit(f"y ~ I({'x0 + ' * 20_000}1)", table(500)),
    "nesting": lambda: fit(f"y ~ {'abs(' * 101}x0{')' * 101}", table(500)),
}


def measure(name):
    warnings.simplefilter("ignore")
    call, message = CASES[name](), "NOT REFUSED"
    began = time.process_time()
    try:
        call()
    except dqp.DQPError as error:
        message = str(error)
    seconds = time.process_time() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    shown = message if len(message) < 170 else f"{message[:60]} ... {message[-105:]}"
    print(f"{name:26}{seconds:6.2f} s{megabytes:6.0f} MB  {shown}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        process = multiprocessing.get_context("fork").Process(target=measure, args=(name,))
        process.start()
        process.join(20)
        if process.is_alive():
            process.kill()
            print(f"{name:26}  over 20 s", flush=True)

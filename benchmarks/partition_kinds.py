"""Tables of many kinds, fitted by partitions and in memory, against the true quantiles.

Each has 400,000 rows in eight partitions, sorted by its response. Name kinds to run only those.
"""

import sys
import warnings

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
from measures import show, timed
from scipy import stats

import dqp_framework as dqp
import dqp_plugins as plugins

ROWS, ASKED = 400_000, 2000
LEVELS = np.array([0.1, 0.5, 0.9])
Z = stats.norm.ppf(LEVELS)


@attrs.frozen
class Cauchy(dqp.StationaryKernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)


def _curve(rng, rows):
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x}), np.sin(6 * x), 0.3 + 0.4 * x


def _normal(rng, table, trend, scale):
    y = trend + scale * rng.normal(size=len(table))
    return table.assign(y=y), trend[:, None] + scale[:, None] * Z


def categories(rng, rows):
    table, trend, scale = _curve(rng, rows)
    shares = 0.6 ** np.arange(18)
    kind = rng.choice(18, rows, p=shares / shares.sum())
    table["kind"] = np.array(list("abcdefghijklmnopqr"))[kind]
    return *_normal(rng, table, trend + np.cos(kind), scale), "y ~ x + kind", {}


def skewed_predictors(rng, rows):
    a, b = rng.lognormal(0, 1.2, (2, rows))
    table = pd.DataFrame({"a": a, "b": b})
    return *_normal(rng, table, np.log1p(a) * np.tanh(b), 0.3 + 0.1 * np.log1p(b)), "y ~ a + b", {}


def six_predictors(rng, rows):
    x = rng.uniform(size=(6, rows))
    table = pd.DataFrame(dict(zip("abcdef", x, strict=True)))
    trend = np.sin(4 * x[0]) + x[1] * x[2] + (x[3] - 0.5) ** 2
    return *_normal(rng, table, trend, 0.3 + 0.3 * x[4]), "y ~ .", {}


def survey_weights(rng, rows):
    """High responses are undersampled, which the weights undo."""
    table, truth = _normal(rng, *_curve(rng, 2 * rows))
    chance = np.where(table["y"] > truth[:, 1], 0.25, 0.8)
    kept = np.flatnonzero(rng.random(2 * rows) < chance)[:rows]
    options = {"weights": "w", "weight_kind": "relative"}
    return table.assign(w=1 / chance).iloc[kept], truth[kept], "y ~ x", options


def censored(rng, rows):
    table, truth = _normal(rng, *_curve(rng, rows))
    limit = rng.normal(0.8, 1.0, rows)
    table = table.assign(y=np.minimum(table["y"], limit), lost=table["y"] > limit)
    return table, truth, "y ~ x", {"censored": "lost"}


def zeros(rng, rows):
    table, trend, _ = _curve(rng, rows)
    empty = 0.2 + 0.5 * table["x"].to_numpy()[:, None]

    def at(levels):
        z = stats.norm.ppf(np.clip((levels - empty) / (1 - empty), 0, 1))
        return np.exp(0.5 * trend[:, None] + 0.4 * z)

    return (
        table.assign(y=at(rng.random((rows, 1)))),
        at(LEVELS + 0.05),
        "y ~ x",
        {"levels": LEVELS + 0.05},
    )


def two_modes(rng, rows):
    table = _curve(rng, rows)[0]
    share, grid = 0.15 + 0.3 * table["x"].to_numpy(), np.linspace(-6, 6, 2001)
    y = np.where(rng.random(rows) < share, -1.5, 1.5) + 0.7 * rng.normal(size=rows)
    low, high = stats.norm.cdf(grid, -1.5, 0.7), stats.norm.cdf(grid, 1.5, 0.7)
    truth = [np.interp(LEVELS, s * low + (1 - s) * high, grid) for s in share[-ASKED:]]
    return table.assign(y=y), np.array(truth), "y ~ x", {}


def repeated_rows(rng, rows):
    """Counts at few sites, so that most rows are copies of others."""
    day, shop = rng.integers(7, size=rows), rng.integers(10, size=rows)
    mean = np.exp(3 + 0.2 * np.sin(day) + 0.1 * shop)
    table = pd.DataFrame({"day": day, "shop": shop, "y": rng.poisson(mean)})
    return table, stats.poisson.ppf(LEVELS, mean[:, None]), "y ~ C(day) + C(shop)", {}


def gaps(rng, rows):
    table, truth = _normal(rng, *_curve(rng, rows))
    table["z"] = np.where(rng.random(rows) < 0.2, np.nan, rng.normal(size=rows))
    return table, truth, "y ~ x + z", {"missing": "impute"}


def _grouped(rng, rows, count, spreads=0.0):
    table, trend, scale = _curve(rng, rows)
    group = rng.integers(count, size=rows)
    effects, factors = rng.normal(size=count), np.exp(spreads * rng.normal(size=count))
    return table.assign(g=group), trend + effects[group], scale * factors[group]


def few_groups(rng, rows):
    return *_normal(rng, *_grouped(rng, rows, 100)), "y ~ x + (1 | g)", {}


def many_groups(rng, rows):
    return *_normal(rng, *_grouped(rng, rows, 8000, 0.3)), "y ~ x + (1 | g)", {}


def crossed_slopes(rng, rows):
    table, trend, scale = _grouped(rng, rows, 1500)
    table["h"] = rng.integers(200, size=rows)
    trend += (
        rng.normal(size=1500)[table["g"]] * table["x"].to_numpy() + rng.normal(size=200)[table["h"]]
    )
    return *_normal(rng, table, trend, scale), "y ~ x + (1 + x | g) + (1 | h)", {}


def own_map_and_kernel(rng, rows):
    table, trend, scale = _curve(rng, rows)
    law = stats.johnsonsu(-1.0, 1.5)
    table["y"] = trend + scale * law.rvs(rows, random_state=rng)
    parts = {
        "response": plugins.Family(stats.johnsonsu, a=dqp.BoundedPrior(-3, 3), b=1.5),
        "trend": plugins.GaussianProcessTrend(Cauchy()),
    }
    return table, trend[:, None] + scale[:, None] * law.ppf(LEVELS), "y ~ x", parts


KINDS = (
    *(categories, skewed_predictors, six_predictors, survey_weights, censored, zeros, two_modes),
    *(repeated_rows, gaps, few_groups, many_groups, crossed_slopes, own_map_and_kernel),
)


def measure(kind) -> dict[str, object]:
    table, truth, formula, options = kind(np.random.default_rng(1), ROWS + ASKED)
    train, asked, truth = table[:-ASKED], table[-ASKED:], truth[-ASKED:]
    lazy = dd.from_pandas(train.sort_values("y", ignore_index=True), npartitions=8)
    found: dict[str, object] = {"kind": kind.__name__}
    for name, data in (("partitions", lazy), ("memory", train)):
        arguments = {"levels": LEVELS, "seed": 1, "progress": False} | options
        fit, found[f"{name} s"] = timed(lambda: dqp.fit(formula, data, **arguments))  # noqa: B023
        errors = fit.predict(asked).to_numpy() - truth
        found |= {f"{name} error": np.sqrt(np.mean(errors**2)), f"{name} converged": fit.converged}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show([measure(kind) for kind in KINDS if kind.__name__ in (sys.argv[1:] or [kind.__name__])])

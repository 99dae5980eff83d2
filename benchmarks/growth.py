"""Repeated measures against a linear mixed model, and the calibration of a growth chart.

python benchmarks/growth.py [visits] [centiles]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measures import LEVELS, pinball, read_shared, show
from scipy import special, stats

import dqp_framework as dqp

CENTILES = (0.03, 0.5, 0.97)


def mixed_quantiles(
    formula: str, time: str, subject: str, train: pd.DataFrame, test: pd.DataFrame
) -> np.ndarray:
    """Predictive quantiles from statsmodels, with a level and a slope for each subject."""
    from statsmodels.formula.api import mixedlm

    with warnings.catch_warnings(action="ignore"):
        fit = mixedlm(formula, train, groups=subject, re_formula=f"~{time}").fit()
    own = np.column_stack([np.ones(len(test)), test[time]])
    effects, covariances = fit.random_effects, fit.random_effects_cov
    mean = fit.predict(test) + np.sum(own * [effects[s] for s in test[subject]], axis=1)
    unknown = np.einsum("ij,ijk,ik->i", own, [covariances[s] for s in test[subject]], own)
    return mean.to_numpy()[:, None] + np.sqrt(fit.scale + unknown)[:, None] * special.ndtri(LEVELS)


def visits() -> None:
    """Each subject's last two visits, from all the earlier ones."""
    rows = []
    for name, y, time, subject in (
        ("oxboys", "height", "age", "subject"),
        ("dietox", "weight", "time", "pig"),
    ):
        data = read_shared(f"data/growth/{name}.csv.gz")
        late = data.groupby(subject)[time].rank(ascending=False) <= 2
        train, test = data[~late], data[late]
        formula = f"{y} ~ {time} + (1 + {time} | {subject})"
        fit = dqp.fit(formula, train, seed=1, progress=False, workers=1)
        found = {"dqp": fit.predict(test, LEVELS, predictive=True).to_numpy()}
        for trend, powers in (("line", 1), ("quadratic", 2), ("cubic", 3)):
            terms = " + ".join(f"I({time}**{power})" for power in range(1, powers + 1))
            found[f"mixed, {trend}"] = mixed_quantiles(f"{y} ~ {terms}", time, subject, train, test)
        for model, q in found.items():
            error = np.sqrt(np.mean((q[:, 3] - test[y]) ** 2))
            covered = np.mean((q[:, 0] <= test[y]) & (test[y] <= q[:, -1]))
            scores = {"pinball": pinball(test[y], q), "RMSE": error, "coverage": covered}
            rows.append({"data": name, "model": model, **scores})
    show(rows)


def centiles() -> None:
    """In each tenth of the ages, the held-out shares below three centiles."""
    data = read_shared("data/growth/dbbmi.csv.gz")
    below = pd.DataFrame(False, data.index, CENTILES)
    folds = np.random.default_rng(0).permutation(len(data)) % 5
    for fold in range(5):
        train, test = data[folds != fold], data[folds == fold]
        fit = dqp.fit("bmi ~ age", train, seed=1, progress=False, workers=1)
        below.loc[test.index] = fit.predict(test, CENTILES).gt(test["bmi"], axis=0).to_numpy()
    tenths = below.groupby(pd.qcut(data["age"], 10))
    counts, sizes = tenths.sum().to_numpy(), tenths.size().to_numpy()[:, None]
    errors = (counts - sizes * CENTILES) / np.sqrt(sizes * CENTILES * (1 - np.array(CENTILES)))
    total = np.sum(errors**2)
    show(tenths.mean().assign(rows=sizes).reset_index())
    print(
        f"Of {errors.size} shares, {np.sum(abs(errors) > 1.96)} are beyond 1.96 binomial standard "
        f"errors, and the worst is at {abs(errors).max():.2f}. Their squares sum to "
        f"{total:.1f}, for which p = {stats.chi2.sf(total, errors.size):.2f}."
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("visits", "centiles"):
        {"visits": visits, "centiles": centiles}[part]()

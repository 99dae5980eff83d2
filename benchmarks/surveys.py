"""Yearly totals from surveys in which half of the hauls are empty, and a soil map's covariates.

    python benchmarks/surveys.py [simulated] [cod] [soil]

Each simulated result is a line of a file in ``results/``, and a second run goes on from there.
"""

import argparse
import time
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from measures import CRPS_LEVELS, read_shared, run_resumably, scores, show, timed
from scipy import special

import dqp_framework as dqp
from dqp_plugins import Matern32

RUN = {"seed": 1, "progress": False, "workers": 1}
YEARS, HAULS, SIDE = 5, 160, 20
KINDS = ("delta", "Tweedie")


def simulate(kind: str, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hauls, and every cell in every year with its expected catch.

    The logarithm of the density has a yearly level, a curve in depth and a field.
    """
    east, north = (np.indices((SIDE, SIDE)).reshape(2, -1) + 0.5) / SIDE
    root = np.linalg.cholesky(Matern32(0.25)(np.c_[east, north]) + 1e-9 * np.eye(east.size))
    depth, field = (root @ rng.normal(size=(east.size, 2))).T
    cells = pd.DataFrame(
        {"east": east, "north": north, "depth": (depth - depth.mean()) / depth.std()}
    )
    cells = pd.concat([cells.assign(year=2001 + k) for k in range(YEARS)], ignore_index=True)
    level = np.tile(0.6 * field, YEARS) - 0.4 * cells["depth"].to_numpy() ** 2
    level += rng.normal(0, 0.4, YEARS).repeat(east.size) - np.median(level)
    taken = np.concatenate([k * east.size + rng.choice(east.size, HAULS) for k in range(YEARS)])
    if kind == "delta":
        present = special.expit(1.2 * level)
        cells["truth"] = present * np.exp(level + 0.8**2 / 2)
        catch = np.exp(rng.normal(level[taken], 0.8)) * (rng.random(taken.size) < present[taken])
    else:
        cells["truth"] = mean = np.exp(level)
        schools = rng.poisson(0.7 * mean[taken] ** 0.5)
        catch = rng.gamma(schools + 1e-12, mean[taken] ** 0.5 / 0.7) * (schools > 0)
    return cells.iloc[taken].assign(catch=catch), cells


def trial(kind: str, seed: int) -> dict[str, object]:
    hauls, cells = simulate(kind, np.random.default_rng(seed))
    year = ("C(year)", "year")[seed % 2]
    fit = dqp.fit(f"catch ~ {year} + depth + east + north", hauls, **RUN)
    found, truth = fit.total(cells, by="year", progress=False), cells.groupby("year")["truth"].sum()
    return {
        "kind": kind,
        "seed": seed,
        "empty": float(np.mean(hauls["catch"] == 0)),
        "coverage": float(truth.between(found["lower"], found["upper"]).mean()),
        "log error": float(np.log(found["mean"] / truth).mean()),
        "upper over lower": float(np.mean(found["upper"] / found["lower"])),
        "neighbours": fit.dependence == "neighbours",
        "converged": fit.converged,
    }


def simulated(given: argparse.Namespace) -> None:
    seeds = range(given.first_seed, given.first_seed + given.replicates)
    tasks = {(kind, seed): partial(trial, kind, seed) for seed in seeds for kind in KINDS}
    results = run_resumably("surveys", tasks, itemgetter("kind", "seed"), given.workers)
    kinds = results.drop(columns="seed").groupby("kind")
    show(kinds.mean().assign(**{"coverage's error": kinds["coverage"].sem()}).reset_index())


def cod(_given: argparse.Namespace) -> None:
    hauls, grid = (read_shared(f"data/spatial/{name}.csv.gz") for name in ("pcod", "qcs_grid"))
    theirs = read_shared("reference/pcod_index.csv").set_index("year")
    cells = pd.concat([grid.assign(year=year) for year in theirs.index])
    task = partial(dqp.fit, "density ~ C(year) + depth + X + Y", hauls, **RUN)
    fit, fitting = timed(task, time.process_time)
    ours, summing = timed(partial(fit.total, cells, 4.0, "year", progress=False), time.process_time)
    show(ours.join(theirs).reset_index())
    inside = ours["mean"].between(theirs["lwr"], theirs["upr"]).sum()
    print(f"Inside: {inside} of 9. 2005 over 2007: {ours['mean'][2005] / ours['mean'][2007]:.2f}")
    print(
        f"Converged: {fit.converged}. Seconds: {fitting:.1f} to fit, {summing:.1f} for the totals"
    )


def soil(_given: argparse.Namespace) -> None:
    """The ten covariates are chosen on the training rows, and both fits are scored on others."""
    table = read_shared("data/spatial/berne_soil.csv.gz").dropna(subset="ph.0.10")
    covariates = list(table.loc[:, "timeset":])
    table = table.dropna(subset=covariates).rename(columns={"ph.0.10": "ph"})
    table = table.astype(
        dict.fromkeys(table[covariates].select_dtypes(exclude="number"), "category")
    )
    train, test = (table[table["dataset"] == part] for part in ("calibration", "validation"))
    # A category that only the validation rows have cannot be predicted.
    for name in table[covariates].select_dtypes("category"):
        test = test[test[name].isin(train[name])]
    results, kept = [], covariates
    for _ in range(2):
        task = partial(dqp.fit, "ph ~ .", train[["ph", "x", "y", *kept]], **RUN)
        fit, fitting = timed(task, time.process_time)
        ranked, ranking = timed(fit.importance, time.process_time)
        found = scores(test["ph"], fit.predict(test, CRPS_LEVELS, predictive=True))
        results.append(
            {"covariates": len(kept), **found, "fit, s": fitting, "importance, s": ranking}
        )
        kept = list(ranked.drop(["x", "y"]).index[:10])
    show(results)


if __name__ == "__main__":
    sections = {"simulated": simulated, "cod": cod, "soil": soil}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dqp.DQPWarning)
    for section in arguments.sections:
        sections[section](arguments)

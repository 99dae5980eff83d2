"""The error of the median with geo(lon, lat), over that with two plain columns."""

import sys
import warnings

import numpy as np
import pandas as pd
from measures import show

import dqp_framework as dqp

# The ranges of longitude and of latitude, and the distance in radians over which the truth turns.
REGIONS = {
    "Europe": ((0, 20), (40, 55), 0.05),
    "date line": ((170, 190), (-25, -10), 0.05),
    "Arctic": ((-180, 180), (75, 90), 0.08),
    "globe": ((-180, 180), (-90, 90), 0.45),
}


def simulate(region: str, covariates: int, seed: int) -> pd.DataFrame:
    """300 rows to fit and 1,000 to score, spread evenly over the ground."""
    (lon, lat, length), rng = REGIONS[region], np.random.default_rng(seed)
    east = np.radians(rng.uniform(*lon, 1300))
    north = np.arcsin(rng.uniform(*np.sin(np.radians(lat)), 1300))
    space = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    waves = np.column_stack(space) @ rng.normal(size=(3, 30)) / length + rng.uniform(0, 7, 30)
    others = rng.normal(size=(1300, covariates))
    truth = np.cos(waves).sum(axis=1) / np.sqrt(15) + 0.5 * others.sum(axis=1)
    place = {"lon": (np.degrees(east) + 180) % 360 - 180, "lat": np.degrees(north)}
    response = {"truth": truth, "y": truth + 0.3 * rng.normal(size=1300)}
    return pd.DataFrame(others).add_prefix("z").assign(**place, **response)


def error(rows: pd.DataFrame, place: str) -> float:
    formula = " + ".join([f"y ~ {place}", *rows.filter(like="z")])
    with warnings.catch_warnings(action="ignore"):
        fit = dqp.fit(formula, rows[:300], sampler="laplace", seed=1, progress=False, workers=1)
    errors = fit.predict(rows[300:], 0.5)[0.5] - rows["truth"][300:]
    return float(np.sqrt(np.mean(errors**2)))


def main(replicates: int = 3) -> None:
    results = []
    for region in REGIONS:
        for covariates in (0, 3):
            tables = [simulate(region, covariates, seed) for seed in range(replicates)]
            geo, plain = ([error(t, p) for t in tables] for p in ("geo(lon, lat)", "lon + lat"))
            found = {"geo": np.mean(geo), "plain": np.mean(plain), "ratio": sum(geo) / sum(plain)}
            results.append({"region": region, "other predictors": covariates, **found})
    show(results)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Five-fold pinball loss of the default on six small data sets, over the best peer's."""

import sys

import numpy as np
from measures import LEVELS, crossing, pinball, read_shared, show

import dqp_framework as dqp

ONE_PREDICTOR = ("engel", "mcycle", "cyclones", "geyser")


def validate(name: str) -> dict[str, object]:
    table = read_shared(f"data/{name}.csv")
    folds, response = table.pop("fold").to_numpy(), table.columns[0]
    quantiles, inside, converged = np.empty((len(table), LEVELS.size)), 0, 0
    for fold in range(5):
        train, test = table[folds != fold], table[folds == fold]
        fit = dqp.fit(f"{response} ~ .", train, seed=fold, progress=False)
        quantiles[folds == fold] = fit.predict(test, LEVELS)
        interval = fit.interval(test, coverage=0.9)
        inside += test[response].between(interval["lower"], interval["upper"]).sum()
        converged += fit.converged
    peers = read_shared("reference/peers.csv").query("data == @name")
    best, loss = peers.loc[peers["pinball"].idxmin()], pinball(table[response], quantiles)
    return {
        "data": name,
        "rows": len(table),
        "pinball": loss,
        "best peer": best["method"],
        "ratio": loss / best["pinball"],
        "coverage": inside / len(table),
        "crossing": crossing(quantiles),
        "converged": converged,
    }


if __name__ == "__main__":
    results = [validate(name) for name in sys.argv[1:] or (*ONE_PREDICTOR, "meuse", "plasma")]
    show(results)
    if four := [result for result in results if result["data"] in ONE_PREDICTOR]:
        ratios, shares, rows = ([r[key] for r in four] for key in ("ratio", "coverage", "rows"))
        print(
            f"One predictor: geometric mean ratio {np.exp(np.mean(np.log(ratios))):.4f}, ", end=""
        )
        print(f"coverage {np.average(shares, weights=rows):.3f}")

"""How far ``laplace`` is from ``hmc`` at 10,000 rows."""

import numpy as np
from measures import LEVELS, show, timed
from surfaces import waves

import dqp_framework as dqp

if __name__ == "__main__":
    train, points = waves(10_000, seed=1)[0], waves(200, seed=2)[0]
    rows, draws, widths = [], {}, {}
    for sampler in ("laplace", "hmc"):
        model = dqp.Model(sampler=sampler)
        fit, seconds = timed(lambda: model.fit("y ~ a + b", train, seed=1, progress=False))  # noqa: B023
        draws[sampler] = fit.quantiles(points, LEVELS)
        band = fit.band(points, LEVELS, probability=0.9)
        widths[sampler] = (band["upper"] - band["lower"]).to_numpy()
        rows.append({"sampler": sampler, "seconds": seconds, "converged": fit.converged})
    show(rows)
    mean = {name: values.mean(("chain", "draw")) for name, values in draws.items()}
    distance = abs(mean["laplace"] - mean["hmc"]) / draws["hmc"].std(("chain", "draw"))
    ratio = widths["laplace"] / widths["hmc"]
    show({"level": LEVELS, "distance in sd": distance.mean("row"), "width ratio": ratio.mean(0)})
    print(f"Mean distance: {float(distance.mean()):.2f} posterior standard deviations")
    print(f"Width over hmc's: {ratio.mean():.2f}, off by {np.abs(ratio - 1).mean():.0%} on average")

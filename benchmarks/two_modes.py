"""What the tilt and the pyramids add where no parametric family fits: y = ±2x plus noise."""

import numpy as np
import pandas as pd
from measures import show
from scipy import signal

import dqp_framework as dqp
from dqp_plugins import ConstantProcess, Oblique


def simulate(rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x, "y": rng.choice([-2, 2], rows) * x + rng.normal(0, 0.5, rows)})


def modes(fit: dqp.Fit, x: float) -> int:
    """Peaks of the density that rise above their saddle by a tenth of the greatest height."""
    density = np.exp(fit.log_density(pd.DataFrame({"x": x, "y": np.linspace(-4, 4, 201)})))
    return len(signal.find_peaks(density, prominence=0.1 * density.max())[0])


if __name__ == "__main__":
    train, test = simulate(2000, seed=1), simulate(4000, seed=2)
    # With its one split held at its mean, a model is its response map alone.
    flat = dqp.Model(layout=Oblique([0.5]), process=ConstantProcess(amplitude=1e-6))
    rows = []
    for name, model in (("default", dqp.Model()), ("the response map alone", flat)):
        fit = model.fit("y ~ x", train, seed=1, progress=False)
        shape = {f"modes at {x}": modes(fit, x) for x in (0.05, 0.5, 0.95)}
        score = fit.log_density(test).mean()
        rows.append({"model": name, "converged": fit.converged, "log density": score, **shape})
    show(rows)
    print(
        f"Gain in held-out log density: {rows[0]['log density'] - rows[1]['log density']:.3f} a row"
    )

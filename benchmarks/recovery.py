"""Fit every built-in component to data simulated from it, and see if the truth comes back.

    python benchmarks/recovery.py [--replicates 10] [--workers N] [--only NAME ...]

Each case is one plain model with a part replaced. A replicate draws true quantile curves from the
model's prior, and then a small and a large data set from those curves. Where the prior does not
depend on the data, 90% bands must cover the truth 90% of the time. Priors that take their units
from the data, and plug-in scales, can only come near that.

Finished replicates are kept in benchmarks/results/recovery, so a stopped run goes on where it was.
"""

import argparse
import json
import multiprocessing
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from tqdm.auto import tqdm

import dqp_framework as dqp
import dqp_plugins as p
from dqp_plugins.paper import SCENARIOS, STUDY_LEVELS, mse, simulation_model

SIZES = (80, 640)
LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
HEAVY_TAILS = "scenario 1-3"
SITES = pd.DataFrame(
    {
        "x": np.linspace(-1, 1, 10),
        "lon": [170.0, 174, 178, -178, -174] * 2,
        "lat": np.repeat([-3.0, 3.0], 5),
    }
)
PLAIN = dqp.Model(
    layout=p.Oblique([0.25, 0.5, 0.75]),
    process=p.GaussianProcess(p.Matern52(1.0)),
    split="beta",
    fill="linear",
    response="normal",
    trend=p.LinearTrend(0, 0.5),
    scale=p.ConstantScale(1.0, 0.3),
    sampler="slice",
)


class Case(NamedTuple):
    """A model, the right side of its formula, and the parts that differ when simulating."""

    model: dqp.Model
    predictors: str
    true_parts: dict[str, Any]


def _case(predictors: str = "x", true_scale: str | None = None, **parts: Any) -> Case:
    true_parts = {"scale": p.FixedScale(true_scale)} if true_scale else {}
    return Case(PLAIN.replace(**parts), predictors, true_parts)


def _kernel(kernel: dqp.Kernel, predictors: str = "x") -> Case:
    return _case(predictors, process=p.GaussianProcess(kernel), trend=p.ConstantTrend(0, 1))


_SPHERE = p.GreatCircle(800.0, columns=["lon", "lat"])
CASES = {
    "plain": _case(),
    "layout dyadic": _case(layout=p.Dyadic(3)),
    "layout general": _case(layout=p.General([[0.1], 0.3, 0.6, [0.8, 0.9]])),
    "layout auto": _case(layout="auto"),
    "split gamma": _case(split="gamma", layout=p.General([0.25, 0.5, 0.75])),
    "split varying": _case(split=p.BetaSplit("10 * depth * exp(x)")),
    "fill smooth": _case(fill="smooth"),
    "process student_t": _case(process=p.StudentTProcess(p.Matern52(1.0))),
    "process constant": _case("1", process="constant"),
    "process none": _case(process="none"),
    "process auto": _case(process="auto"),
    "kernel squared_exponential": _kernel(p.SquaredExponential(0.7)),
    "kernel exponential": _kernel(p.Exponential(1.0)),
    "kernel matern32": _kernel(p.Matern32(dqp.LogNormalPrior(0.8, 0.5))),
    "kernel matern": _kernel(p.Matern(0.8, 1.0)),
    "kernel periodic": _kernel(p.Periodic(1.3, 1.0)),
    "kernel great_circle": _kernel(_SPHERE, "lon + lat"),
    "kernel constant": _kernel(p.Constant()),
    "kernel sum": _kernel(p.Constant() + p.Matern32(0.5)),
    "kernel product": _kernel(_SPHERE * p.Exponential(2.0, columns="x"), "lon + lat + x"),
    "kernel anisotropic": _kernel(p.Matern32((0.5, 20.0)), "x + lat"),
    "response student_t": _case(response="student_t"),
    "response skew_t": _case(response="skew_t"),
    "response log_normal": _case(response="log_normal"),
    "response gamma": _case(response="gamma"),
    "response scipy": _case(response=stats.logistic()),
    "response tabulated": _case(response=stats.make_distribution(stats.gumbel_r)()),
    "response gev": _case(response="gev"),
    "response generalized_pareto": _case(response="generalized_pareto"),
    "response family": _case(response=p.Family("johnsonsu", a=dqp.BoundedPrior(-1, 1), b=2.0)),
    "response auto": _case(response="auto"),
    "trend fixed": _case(trend=p.FixedTrend("sin(2 * x)")),
    "trend spline": _case(trend=p.SplineTrend(4)),
    "trend gaussian_process": _case(trend=p.GaussianProcessTrend(p.Matern52(0.7), 1.0)),
    "trend auto": _case(trend="auto"),
    "scale fixed": _case(scale=p.FixedScale("exp(x / 2)")),
    "scale plug_in site": _case(scale=p.PlugInScale("site"), true_scale="1 + x**2"),
    "scale plug_in pooled": _case(scale=p.PlugInScale("pooled"), true_scale="1.5"),
    "scale plug_in regressed": _case(scale=p.PlugInScale("regressed"), true_scale="1 + x / 3"),
    "scale log_linear": _case(scale=p.LogLinearScale(0, 0.2)),
    "scale gaussian_process": _case(scale=p.GaussianProcessScale(p.Matern52(1.0), 0.4)),
    "scale auto": _case(scale="auto"),
}


def simulate(case: Case, size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """A data set that cycles through the sites, and the true quantiles by site and level."""
    site, uniforms = np.arange(size) % len(SITES), rng.uniform(size=size)
    curves = case.model.replace(**case.true_parts).sample_prior(
        f"~ {case.predictors}", SITES, levels=[*uniforms, *LEVELS], draws=1, seed=rng
    )
    quantiles = curves.to_numpy()[0, 0]
    data = SITES.iloc[site].reset_index(drop=True)
    return data.assign(y=quantiles[site, np.arange(size)]), quantiles[:, size:]


def _fit(model: dqp.Model, formula: str, data: pd.DataFrame, draws: int, seed: Any) -> dqp.Fit:
    settings = {"chains": 1, "draws": draws, "warmup": draws // 4, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dqp.ConvergenceWarning)
        return model.fit(formula, data, levels=[0.5], resolution=0, seed=seed, **settings)


def stream(name: str, replicate: int) -> np.random.Generator:
    """The random numbers of one replicate of one case."""
    return np.random.default_rng([zlib.crc32(name.encode()), replicate])


def score(
    case: Case, data: pd.DataFrame, truth: np.ndarray, draws: int, rng: np.random.Generator
) -> dict[str, float]:
    """Coverage, its variance, and the mean absolute error in true interquartile ranges.

    Under a correct model the truth is one more posterior draw. So the share of it that the bands
    cover varies as the share of a draw does, and the truth has no say in that variance.
    """
    fit = _fit(case.model, f"y ~ {case.predictors}", data, draws, rng)
    curves = fit.quantiles(SITES, LEVELS).to_numpy()[0]
    lower, upper = np.quantile(curves, [0.05, 0.95], axis=0)
    unit = truth[:, [LEVELS.index(0.75)]] - truth[:, [LEVELS.index(0.25)]]
    return {
        "coverage": float(np.mean((lower <= truth) & (truth <= upper))),
        "variance": float(np.mean((lower <= curves) & (curves <= upper), axis=(1, 2)).var()),
        "error": float(np.mean(np.abs(curves.mean(axis=0) - truth) / unit)),
    }


def recover(name: str, replicate: int, draws: int) -> dict[str, float]:
    """Coverage and error at both sizes."""
    case, rng = CASES[name], stream(name, replicate)
    data, truth = simulate(case, max(SIZES), rng)
    scores = {size: score(case, data[:size], truth, draws, rng) for size in SIZES}
    return {f"{key}, n = {n}": scores[n][key] for n in SIZES for key in ("coverage", "error")}


def heavy_tails(replicate: int, draws: int) -> dict[str, float]:
    """The squared error of both maps on one data set with t(3) errors, with a learned scale."""
    scenario, levels, rng = SCENARIOS["1-3"], STUDY_LEVELS[7], np.random.default_rng(replicate)
    data, truth, found = scenario.simulate(300, rng), scenario.quantiles(levels), {}
    for response in ("normal", "student_t"):
        model = simulation_model(levels).replace(response=response, scale="constant")
        estimate = _fit(model, "y ~ x", data, draws, rng).predict(truth.index.to_frame(), levels)
        found[response] = float(mse([estimate], truth).mean())
    return {**found, "difference": found["normal"] - found["student_t"]}


def _result(name: str, replicate: int, draws: int, folder: Path) -> dict[str, Any]:
    path = folder / f"{name.replace(' ', '_')}.{draws}.{replicate}.json"
    if not path.exists():
        heavy = name == HEAVY_TAILS
        found = heavy_tails(replicate, draws) if heavy else recover(name, replicate, draws)
        # Renaming is atomic, so a kill leaves no half-written result.
        path.with_suffix(".tmp").write_text(json.dumps(found))
        path.with_suffix(".tmp").replace(path)
    return {"case": name, **json.loads(path.read_text())}


def _markdown(results: pd.DataFrame) -> str:
    columns = sorted(results.columns.drop("case"), key=lambda name: not name.startswith("cov"))
    lines = [["case", *columns], ["---"] + ["--:"] * len(columns)]
    for name, rows in results.groupby("case", sort=False):
        lines.append([name, *(f"{rows[c].mean():.3f} ({rows[c].sem():.3f})" for c in columns)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", nargs="+", choices=[*CASES, HEAVY_TAILS], metavar="NAME")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results" / "recovery")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    tasks = [
        (name, replicate, options.draws, options.out)
        for name in options.only or [*CASES, HEAVY_TAILS]
        for replicate in range(options.replicates * (2 if name == HEAVY_TAILS else 1))
    ]
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        results = pool.map(_result, *zip(*tasks, strict=True))
        rows = list(tqdm(results, total=len(tasks), disable=None))
    print("Means over replicates, with standard errors in brackets.")
    if recovered := [row for row in rows if row["case"] != HEAVY_TAILS]:
        table = pd.DataFrame(recovered)
        print("\nCoverage of 90% bands, and absolute error in interquartile ranges.\n")
        print(_markdown(pd.concat([table, table.assign(case="all")])))
    if heavy := [row for row in rows if row["case"] == HEAVY_TAILS]:
        print(f"\nAMSE of two response maps, n = 300.\n\n{_markdown(pd.DataFrame(heavy))}")


if __name__ == "__main__":
    main()

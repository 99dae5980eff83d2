"""One data set of the study, and the three methods' errors on it."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from dqp_framework import ConvergenceWarning, FloatArray
from dqp_plugins.paper._models import simulation_model
from dqp_plugins.paper._scenarios import SCENARIOS, STUDY_LEVELS, mse

METHODS = ("DQP", "DQP-lm", "quantreg")
SIZES = (100, 300)

_WARMUP = 50


class Trial(NamedTuple):
    """A data set: its cell of the study, and its number within the cell."""

    scenario: str
    T: int
    n: int
    replicate: int


def score(trial: Trial, draws: int, seed: int) -> tuple[float, ...]:
    """Each method's squared error, averaged over sites and levels. It depends on nothing else."""
    scenario, levels = SCENARIOS[trial.scenario], STUDY_LEVELS[trial.T]
    rng = np.random.default_rng([seed, list(SCENARIOS).index(trial.scenario), *trial[1:]])
    data, truth = scenario.simulate(trial.n, rng), scenario.quantiles(levels)
    sites = truth.index.to_frame()
    design = np.column_stack([np.ones(len(sites)), sites["x"]])
    curves = _posterior_mean(data, sites, levels, draws, rng)
    # Least squares is linear, so the mean of the draws' lines is the line through their mean.
    lines = design @ np.linalg.lstsq(design, curves)[0]
    estimates = (curves, lines, design @ _quantile_regression(data, levels))
    return tuple(float(mse(estimate[None], truth).mean()) for estimate in estimates)


def _ignore_here(category: type[Warning]) -> None:
    # catch_warnings is not thread-safe; this filter touches only calls made from this module.
    warnings.filterwarnings("ignore", category=category, module=re.escape(__name__))


def _posterior_mean(
    data: pd.DataFrame,
    sites: pd.DataFrame,
    levels: tuple[float, ...],
    draws: int,
    rng: np.random.Generator,
) -> FloatArray:
    # A mean needs far fewer effective draws than the warning asks for.
    _ignore_here(ConvergenceWarning)
    # A fit diagnoses the levels that it reports, so reporting one keeps that work small.
    fit = simulation_model(levels).fit(
        "y ~ x",
        data,
        levels=[0.5],
        resolution=0,
        chains=1,
        draws=draws,
        warmup=_WARMUP,
        seed=rng,
        progress=False,
        workers=1,
    )
    return fit.predict(sites, levels).to_numpy()


def _quantile_regression(data: pd.DataFrame, levels: tuple[float, ...]) -> FloatArray:
    """Intercept and slope by level."""
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import IterationLimitWarning

    # With whole-numbered n·τ the optimum is a flat face, along which the iteration only drifts.
    _ignore_here(IterationLimitWarning)
    model = QuantReg(data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data["x"]]))
    return np.column_stack([model.fit(level, p_tol=1e-5).params for level in levels])

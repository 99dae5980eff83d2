"""The table of a fit's parameters and curves."""

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._posterior.records.r_hat import r_hat_and_ess


def named_draws(posterior: xr.Dataset) -> dict[str, FloatArray]:
    """By chain and draw: each parameter, and then each level's mean over the sites."""
    series = {}
    for name, variable in posterior.drop_vars("quantiles").items():
        if variable.ndim == 2:
            series[str(name)] = variable.values
        elif "site" not in variable.dims:
            prefix = str(name).removesuffix("_coefficients")
            for position, label in enumerate(variable[variable.dims[-1]].values):
                series[f"{prefix}[{label}]"] = variable.values[..., position]
    curves = posterior["quantiles"].mean("site")
    for position, level in enumerate(curves["level"].values):
        series[f"quantile[{level:.15g}]"] = curves.values[..., position]
    return series


def summary_table(posterior: xr.Dataset, r_hat: FloatArray, ess: FloatArray) -> pd.DataFrame:
    """One row a parameter, and one a level. ``r_hat`` and ``ess`` are by site and level."""
    series = named_draws(posterior)
    parameters = list(series.values())[: -posterior.sizes["level"]]
    own = r_hat_and_ess(np.stack(parameters, axis=-1)) if parameters else ((), ())
    values = np.stack(list(series.values()), axis=-1).reshape(-1, len(series))
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    columns = {
        "mean": values.mean(axis=0),
        "sd": (values - values[0]).std(axis=0),
        "2.5%": lower,
        "97.5%": upper,
        "r_hat": np.append(own[0], r_hat.max(axis=0)).round(3),
        "ess_bulk": np.append(own[1], ess.min(axis=0)).round(),
    }
    return pd.DataFrame(columns, index=list(series))

"""The straight lines nearest to each draw's quantile curves."""

import numpy as np
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.distributions.rows import RowsAsked


def linearize(
    curves: Curves, asked: RowsAsked, weights: FloatArray | None, levels: FloatArray
) -> xr.DataArray:
    """Least squares coefficients by chain, draw, level and term."""
    if asked.predictors.size == 0:
        raise DataError("over= has no usable rows, so there is nothing to fit a line to.")
    terms = asked.sites.take(slice(1)).design()[1]
    check_memory(
        float(curves.count) * levels.size * len(terms),
        f"{curves.count:,} draws of {len(terms):,} terms at {levels.size:,} levels",
        "Ask for fewer levels at a time.",
    )
    design = asked.sites.design()[0]
    shares = np.bincount(asked.site_of, weights) / (
        asked.site_of.size if weights is None else weights.sum()
    )
    # Centring and scaling keep epoch seconds and map coordinates well conditioned.
    centre = shares @ design if asked.sites.intercept else np.zeros(len(terms))
    centre[: asked.sites.intercept] = 0.0
    centred = np.where(
        np.ptp(design, axis=0) * centre**2 > 0, design - centre, design * (centre == 0)
    )
    spread = np.sqrt(shares @ centred**2)
    spread[spread == 0] = 1.0
    root = np.sqrt(shares)
    operator = np.linalg.pinv(centred / spread * root[:, None], rcond=1e-9) * root / spread[:, None]
    operator[:1] -= centre @ operator
    total = np.zeros((curves.count, levels.size, len(terms)))
    for rows, quantiles in curves.quantiles(asked.sites, levels):
        total += np.tensordot(curves.support.clip(quantiles), operator[:, rows], axes=(1, 1))
    chains, draws = curves.weights.shape[:2]
    coords = {"chain": range(chains), "draw": range(draws), "level": levels, "term": list(terms)}
    values = total.reshape(chains, draws, *total.shape[1:])
    return xr.DataArray(values, coords, list(coords), name="coefficients")

"""Quantiles and distribution functions from the additive predictors, on the link's scale."""

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework.engine._compiled.likelihood import Likelihood, Workspace, score_draws
from dqp_framework.engine._compiled.placement import Rows
from dqp_framework.engine._compiled.quantiles import quantile_draws
from dqp_framework.engine._model.bound import BoundModel


def _likelihood(bound: BoundModel, rows: Predictors, upper: FloatArray) -> Likelihood:
    ends = Rows(np.full(rows.size, -np.inf), upper, np.ones(rows.size), np.arange(rows.size + 1))
    return Likelihood(ends, bound.pyramid(rows), bound.law)


def quantiles_at(
    bound: BoundModel, rows: Predictors, eta: FloatArray, shapes: FloatArray, levels: FloatArray
) -> FloatArray:
    """By draw, level and row. The levels must increase."""
    likelihood = _likelihood(bound, rows, np.zeros(rows.size))
    out, work = np.empty((len(shapes), levels.size, rows.size)), Workspace.of(likelihood)
    asked = levels[None, :, None].copy()
    quantile_draws(likelihood.pyramid, bound.law, work, eta, shapes, asked, out)
    return out


def cdf_at(
    bound: BoundModel, rows: Predictors, eta: FloatArray, shapes: FloatArray, points: FloatArray
) -> FloatArray:
    """By draw and row, at one point for each row."""
    likelihood = _likelihood(bound, rows, np.where(np.isfinite(points), points, 0.0))
    out = np.empty(eta.shape[1:])
    score_draws(likelihood, Workspace.of(likelihood), eta, shapes, out, False)
    return np.where(np.isfinite(points), np.exp(out), points > 0)

"""Parameters drawn from a model's prior, and responses drawn given them."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._counts import as_seed
from dqp_framework._data import Predictors, as_frame, check_levels
from dqp_framework._errors import ModelError
from dqp_framework._fitting.prior_draws import bind_for_prior
from dqp_framework._model import Model
from dqp_framework._posterior.distributions.curves import Curves, Support
from dqp_framework._posterior.distributions.rows import RowsAsked
from dqp_framework.engine._model.bound import BoundModel


@attrs.frozen(eq=False)
class Simulation:
    """Simulated data, with the truth behind them."""

    data: pd.DataFrame
    """The rows that were given, with the simulated response."""
    quantiles: pd.DataFrame
    """The true quantiles at those rows, laid out as :meth:`Fit.predict`'s are."""


def simulate(
    model: Model,
    formula: str,
    data: Any,
    *,
    levels: Any = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw one set of parameters from the prior, and a response at each row from them.

    Args:
        model: The model.
        formula: Its left side is the name to give the response.
        data: The predictors. If it has the response too, that serves the priors that take their
            units from one, as in :meth:`Model.sample_prior`.
        levels: Those of the true quantiles; by default, those that a fit reports.
        seed: The same seed gives the same responses, whatever the levels.

    Example:
        >>> import dqp_framework as dqp
        >>> truth = simulate(dqp.Model(), "y ~ x", {"x": range(50)}, seed=1, levels=[0.1, 0.9])
        >>> list(truth.data), truth.quantiles.shape
        (['x', 'y'], (50, 2))
    """
    frame, left = as_frame(data), str(formula).rpartition("~")[0].strip()
    name = left.strip("`")
    if not (name.isidentifier() or left == f"`{name}`"):
        raise ModelError(f'The left of the formula must be a name, as in "y ~ x"; got {formula!r}.')
    target, schema = bind_for_prior(model, formula, frame)
    rng = np.random.default_rng(as_seed(seed))
    weights, theta = target.prior.draw(1, rng)
    curves = curves_of(target.bound.settle(theta, target.predictors), weights, theta, rng)
    asked = RowsAsked.of(schema.encode(frame))
    chosen = model.layout.reported_levels() if levels is None else check_levels(levels)
    truth = asked.reduce_quantiles(curves, chosen, chosen.shape, lambda quantiles: quantiles[0])
    return Simulation(
        frame.assign(**{name: asked.align(draw_responses(curves, asked.predictors, rng)[0])}),
        pd.DataFrame(truth, asked.index, pd.Index(chosen, name="level")),
    )


def curves_of(bound: BoundModel, weights: FloatArray, theta: FloatArray, seed: Any = 0) -> Curves:
    """The distributions that weights and hyperparameters by draw stand for."""
    return Curves(bound, weights[None], theta[None], as_seed(seed), Support())


def quantiles_at(curves: Curves, rows: Predictors, levels: FloatArray) -> FloatArray:
    """Draw by row by level."""
    return np.concatenate([values for _, values in curves.quantiles(rows, levels)], axis=1)


def draw_responses(curves: Curves, rows: Predictors, rng: np.random.Generator) -> FloatArray:
    """Draw by row: one response from each distribution."""
    levels = rng.uniform(np.finfo(float).tiny, 1.0, (curves.count, rows.size))
    values = [chunk.quantiles(levels[:, some])[..., 0] for some, chunk in curves.chunks(rows)]
    return curves.bound.link.inverse(np.concatenate(values, axis=1))

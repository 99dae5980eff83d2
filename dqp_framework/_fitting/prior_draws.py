"""Quantile curves drawn from the prior."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._counts import as_seed, whole_number
from dqp_framework._data import Schema, as_frame, check_levels, prepare
from dqp_framework._fitting.choosing.selector import prior_target
from dqp_framework._fitting.preparing import spheres_of
from dqp_framework._interfaces.link import link_for
from dqp_framework._interfaces.response import outer_support
from dqp_framework._parts import Parts
from dqp_framework._posterior.distributions.curves import Curves, Support
from dqp_framework._posterior.distributions.rows import RowsAsked
from dqp_framework.engine import Target


def bind_for_prior(model: Parts, formula: str, frame: pd.DataFrame) -> tuple[Target, Schema]:
    """Bind a model to rows that may lack a response, making one up for the priors' units."""
    left, _, right = (part.strip() for part in str(formula).rpartition("~"))
    name = left.strip("`")
    is_column_name = left.isidentifier() or (left == f"`{name}`" and "`" not in name)
    rows = frame
    if not name or (is_column_name and name not in frame.columns):
        # Each row twice, at ±1, gives every site and the whole a mean of 0 and a spread near 1.
        name = name or "response"
        while name in frame.columns:
            name += "_"
        made_up = link_for(outer_support(model.response)).inverse(
            np.repeat([-1.0, 1.0], len(frame))
        )
        rows = frame.iloc[np.tile(np.arange(len(frame)), 2)].assign(**{name: made_up})
        formula = f"`{name}` ~ {right}"
    training = prepare(formula, rows, resolution=0, spheres=list(spheres_of(model)))
    # A dependence is learned from responses, so it plays no part in the prior.
    training = attrs.evolve(training.in_formula(), groupings=())
    return prior_target(model, training), training.schema


def sample_prior(
    model: Parts, formula: str, data: Any, levels: Any, draws: int, seed: Any
) -> xr.DataArray:
    """See :meth:`Model.sample_prior`."""
    frame, draws = as_frame(data), whole_number("draws", draws, 1)
    target, schema = bind_for_prior(model, formula, frame)
    rng = np.random.default_rng(as_seed(seed))
    weights, theta = target.prior.draw(draws, rng)
    bound = target.bound.settle(theta, target.predictors)
    curves = Curves(bound, weights[None], theta[None], as_seed(rng), Support())
    asked = RowsAsked.of(schema.encode(frame))
    chosen = model.layout.reported_levels() if levels is None else check_levels(levels)
    return asked.quantile_array(curves, chosen)

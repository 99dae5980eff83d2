"""Rows like the training rows, at which a few draws can be compared with many."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._data import Predictors, Schema
from dqp_framework._posterior.tree import OFFSET

PROBES = 192


def between_sites(schema: Schema, tree: xr.DataTree) -> Predictors:
    """The sites in a fit's tree, and points near them on the line through another.

    A fit that was saved without its data still has those sites, and so gives the same answers.
    """
    variables = {v.attrs["long_name"]: v.values for v in tree["sites"].dataset.data_vars.values()}
    size, results = tree["sites"].sizes["site"], []
    for factor in (schema := schema.in_formula()).factors:
        values: Any = variables.get(factor.label, variables.get(f"`{factor.label}`"))
        if factor.expression.is_offset:
            values = variables.pop(OFFSET, np.zeros(size))  # the first takes the sum of them all
        elif values is None:
            own = [name for name in variables if name.rpartition("[")[0] == factor.label]
            values = np.column_stack([variables[name] for name in own])
        results.append(values if factor.categories is None else pd.Categorical(values))
    sites, rng = schema.assemble(results, size), np.random.default_rng(0)
    # The probes of even rank, and those of odd rank, each start from every site.
    start, end = np.resize(rng.permutation(size).repeat(2), PROBES), rng.integers(size, size=PROBES)
    way = rng.uniform(-0.4, 0.5, PROBES)
    way[1 : 2 * size : 2] = 0
    numeric = {
        name: np.clip(x[start] + way * (x[end] - x[start]), x.min(), x.max())
        for name, x in sites.numeric.items()
    }
    return attrs.evolve(sites.take(start), numeric=numeric)

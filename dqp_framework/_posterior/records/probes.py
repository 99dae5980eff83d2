"""Rows like the training rows, at which a few draws can be compared with many."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._data import Predictors, Schema
from dqp_framework._posterior.records.tree import OFFSET

PROBES = 192


def between_sites(schema: Schema, tree: xr.DataTree) -> Predictors:
    """The sites in a fit's tree, and points near them on the line through another.

    A fit that was saved without its data still has those sites, and so gives the same answers.
    """
    variables = {v.attrs["long_name"]: v.values for v in tree["sites"].dataset.data_vars.values()}
    size, rng = tree["sites"].sizes["site"], np.random.default_rng(0)
    # The probes of even rank, and those of odd rank, each start from every site.
    start, end = np.resize(rng.permutation(size).repeat(2), PROBES), rng.integers(size, size=PROBES)
    way = rng.uniform(-0.4, 0.5, PROBES)
    way[1 : 2 * size : 2] = 0
    results: list[Any] = []
    for factor in (schema := schema.in_formula()).factors:
        x = variables.get(factor.label, variables.get(f"`{factor.label}`"))
        if factor.expression.is_offset:
            # The first takes the sum of them all.
            results.append(variables.pop(OFFSET, np.zeros(size))[start])
        elif x is None:
            # The columns of a spline or a circle go together. Only on a flat map do rows lie
            # between two sites.
            own = [name for name in variables if name.rpartition("[")[0] == factor.label]
            points = np.column_stack([variables[name] for name in own])
            is_map = factor.whole_place is not None and len(own) == 2
            moved = points[start] + is_map * way[:, None] * (points[end] - points[start])
            results.append(np.clip(moved, points.min(axis=0), points.max(axis=0)))
        elif factor.categories is not None:
            results.append(pd.Categorical(x[start]))
        else:
            results.append(np.clip(x[start] + way * (x[end] - x[start]), x.min(), x.max()))
    return schema.assemble(results, PROBES)

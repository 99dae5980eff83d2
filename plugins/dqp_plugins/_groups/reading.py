"""The groups' effects as a table."""

import numpy as np
import pandas as pd
from scipy import sparse

from dqp_framework import FloatArray
from dqp_plugins._groups.equations import Solution
from dqp_plugins._groups.precision import squared_lengths


def effects_table(solution: Solution, residuals: FloatArray, noise: float) -> pd.DataFrame:
    """The mean and standard deviation of each effect. Parts with the same labels are added."""
    design, labels = solution.design, []
    for grouping, keys in zip(design.groupings, design.keys, strict=True):
        categories = [design.known.categories[name] for name in grouping.by]
        for key in keys:
            group = ":".join(own[code] for own, code in zip(categories, key, strict=True))
            labels += [(grouping.name, effect, group) for effect in grouping.effects]
    row, index = pd.factorize(pd.MultiIndex.from_tuples(labels))
    parts = sparse.csr_array((np.ones(row.size), (row, np.arange(row.size))))
    loadings = parts @ design.expanded([g.whitening for g in design.groupings]) @ solution.scaling
    variance = squared_lengths(loadings, solution.given(solution.size).kept_root)
    table = pd.DataFrame(
        {"mean": loadings @ solution.effects(residuals), "sd": noise * np.sqrt(variance)},
        index.set_names(["grouping", "term", "group"]),
    )
    return table.sort_index(level=[0, 1], sort_remaining=False, kind="stable")

"""Checks of layouts, split distributions and fills."""

from typing import Any

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, prepare
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import PyramidLayout, Split, checked_splits
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework.testing._trial import (
    require_faithful_tables,
    trial_data,
    trial_layout,
    trial_model,
)
from dqp_framework.testing._verdicts import checking, require, require_saving

_DEVIATES = np.linspace(-9, 9, 73)


def check_layout(layout: PyramidLayout) -> None:
    """Check that the splits form a tree, top down, and that ``all_levels`` agrees with them."""
    with checking(layout, PyramidLayout):
        splits = checked_splits(layout)
        require(tuple(layout.splits()) == splits, "splits() differs from one call to the next.")
        levels = sorted(level for split in splits for level in split.levels)
        require(
            np.array_equal(layout.all_levels(), levels),
            f"all_levels() must give the splits' levels in increasing order, {levels}.",
        )
        require_saving(layout, lambda it: [edge for split in it.splits() for edge in split.edges])


def check_split(
    split: SplitDistribution,
    formula: str = "y ~ x",
    data: Any = None,
    *,
    layout: PyramidLayout | None = None,
) -> None:
    """Check that every variate is finite and increasing, far into both tails.

    Args:
        split: The split distribution.
        formula: With ``data``, the sites to try it on; by default, one predictor ``x``.
        data: See ``formula``.
        layout: The splits to try it on; by default, one in three and one in two.
    """
    data, layout = trial_data() if data is None else data, layout or trial_layout()
    sites, nodes = prepare(formula, data, resolution=0).predictors, checked_splits(layout)
    with checking(split, SplitDistribution):
        bound = split.bind(nodes)
        for node in nodes:
            needed = len(node.levels) + (not bound.sticks)
            require(bound.latents(node) == needed, f"latents() must be {needed} for {node}.")
            variates = _variates(bound, node, sites)
            require(
                np.isfinite(variates).all() and np.all(np.diff(variates) > 0),
                f"the variates of {node} must be finite and increase with the probability. "
                "In the upper tail, compute them from `above`, since `below` rounds to 1.",
            )
        require_saving(bound, lambda it: _variates(it, nodes[-1], sites))
        model = trial_model(layout=layout, split=split, trend="fixed")
        require_faithful_tables(model.bind(formula, data, resolution=0))


def _variates(split: SplitDistribution, node: Split, sites: Predictors) -> FloatArray:
    """By the first and the last site, position and deviate."""
    parameters = np.atleast_2d(split.parameters(node, sites))
    require(
        parameters.ndim == 2 and len(parameters) in (1, sites.size),
        f"parameters() must give one row, or one for each of {sites.size} sites; "
        f"got shape {parameters.shape}.",
    )
    require(
        np.allclose(np.atleast_2d(split.parameters(node, sites.take(-1)))[0], parameters[-1]),
        "a site's parameters depend on the other sites that are asked for.",
    )
    below, above = special.ndtr(_DEVIATES), special.ndtr(-_DEVIATES)
    positions = range(split.latents(node))
    return np.array(
        [[split.variate(k, row, below, above) for k in positions] for row in parameters[[0, -1]]]
    )


def check_fill(fill: Fill) -> None:
    """Check that the fill gives two powers in [0, 1] a level, and knows if it is continuous."""
    with checking(fill, Fill):
        for levels in (np.array([0.5]), np.array([0.01, 0.3, 0.35, 0.9]), np.arange(1, 32) / 32):
            powers = np.asarray(fill.blend(levels), dtype=float)
            require(
                powers.shape == (levels.size, 2),
                f"blend() must have shape {(levels.size, 2)}, got {powers.shape}.",
            )
            require((powers >= 0) & (powers <= 1), f"blend() must lie in [0, 1], got {powers}.")
            require(
                not fill.is_continuous(levels) or np.allclose(powers.sum(axis=1), 1),
                "it claims a continuous density, but its two powers do not sum to 1.",
            )
        require_saving(fill, lambda it: it.blend(levels))

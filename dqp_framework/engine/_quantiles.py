"""Quantiles on the link's scale, for many draws and rows."""

import math

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._fill import fill_quantile
from dqp_framework.engine._jit import compiled
from dqp_framework.engine._law import Law, blend_shapes, law_quantile
from dqp_framework.engine._likelihood import Workspace
from dqp_framework.engine._pyramid import Pyramid, set_variate, split_masses


@compiled
def quantile_draws(
    pyramid: Pyramid,
    law: Law,
    work: Workspace,
    channels: FloatArray,
    shapes: FloatArray,
    levels: FloatArray,
    out: FloatArray,
) -> None:
    """``μ + σ G⁻¹(q(τ))`` by draw, row and level.

    ``levels`` has the shape of ``out``, or one draw and one row, and increases along its last axis.
    """
    shared = levels.shape[0] * levels.shape[1] == 1
    for draw in range(out.shape[0]):
        if draw == 0 or law.tables.shape[0] > 1:
            blend_shapes(law, shapes[draw, 0], shapes[draw, 1], work.flat_table, False)
        for i in range(out.shape[1]):
            for latent in range(channels.shape[0] - 2):
                set_variate(pyramid, work.variates, i, latent, channels[2 + latent, draw, i])
            split_masses(pyramid, work.variates, i, work.masses, work.bins)
            scale = math.exp(max(min(channels[1, draw, i], 300.0), -300.0))
            k, highest = 0, -math.inf
            for j in range(out.shape[2]):
                level = levels[0, 0, j] if shared else levels[draw, i, j]
                while pyramid.levels[k + 1] < level:
                    k += 1
                below, above = fill_quantile(pyramid, work.bins, k, level)
                # Rounding must not reverse two quantiles whose bin has all but closed.
                highest = max(highest, law_quantile(law, work.table, below, above))
                out[draw, i, j] = channels[0, draw, i] + scale * highest

"""The tails and the density of a mixture of draws, at several points of each row."""

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import exp_all
from dqp_framework.engine._compiled.law import blend_shapes
from dqp_framework.engine._compiled.likelihood import (
    Likelihood,
    Workspace,
    exact_row,
    fill_tails,
    find_spots,
    place_rows,
)
from dqp_framework.engine._compiled.linalg import assign
from dqp_framework.engine._compiled.placement import EXPONENT, FACTOR
from dqp_framework.engine._compiled.pyramid import set_variates, split_masses
from dqp_framework.engine._compiler.jit import compiled


@compiled
def add_draws(
    likelihood: Likelihood,
    work: Workspace,
    eta: FloatArray,
    shapes: FloatArray,
    shares: FloatArray,
    points: FloatArray,
    sums: FloatArray,
) -> None:
    """Add each draw's share of its probability below, probability above and density to ``sums``.

    ``points`` is by point and row. So is each of the three sums, after an axis that has one place
    for all draws or one for each. The likelihood's rows must be exact and each its own site, and
    their responses are overwritten.
    """
    rows, pyramid, state = likelihood.rows, likelihood.pyramid, work.pyramids
    size, latents, ends = points.shape[1], eta.shape[0] - 2, work.ends[0]
    for draw in range(eta.shape[1]):
        if draw == 0 or likelihood.law.tables.shape[0] > 1:
            blend_shapes(likelihood.law, shapes[draw, 0], shapes[draw, 1], work.flat_table, False)
        for output in range(eta.shape[0]):
            into = work.eta[output] if output < 2 else state.latents[output - 2]
            assign(into, eta[output, draw], size)
        set_variates(pyramid, state, 0, size, 0, latents)
        split_masses(pyramid, state, 0, size)
        own = draw if sums.shape[1] > 1 else 0
        for point in range(points.shape[0]):
            assign(rows.lower, points[point], size)
            place_rows(likelihood, work, False)
            find_spots(rows, pyramid, work, 0, size)
            exp_all(ends[EXPONENT])
            for i in range(size):
                below, less_one = fill_tails(pyramid, work, 0, i)
                sums[0, own, point, i] += shares[draw] * below
                sums[1, own, point, i] -= shares[draw] * less_one
                slope = exact_row(pyramid, work, i, 1.0, False)
                sums[2, own, point, i] += shares[draw] * slope * ends[FACTOR, i] * ends[EXPONENT, i]

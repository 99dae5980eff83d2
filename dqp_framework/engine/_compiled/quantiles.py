"""Quantiles on the link's scale, for many draws and rows."""

import math

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import exp_all, log_all
from dqp_framework.engine._compiled.fill import bin_mass, end_slopes, fill_position
from dqp_framework.engine._compiled.law import LAW_LIMIT, Law, blend_shapes
from dqp_framework.engine._compiled.likelihood import Workspace
from dqp_framework.engine._compiled.linalg import add_scaled, assign
from dqp_framework.engine._compiled.pyramid import Pyramid, set_variates, split_masses
from dqp_framework.engine._compiled.tables import invert, point_at
from dqp_framework.engine._compiler.jit import compiled, inline, inner


@inline
def _odds_in_bin(
    share: float, rest: float, a: float, b: float, below: float, mass: float, above: float
) -> float:
    """The base law's odds inside a bin, from its mass and the masses on either side."""
    xi, zeta = fill_position(share, rest, a, b)
    return max(below + xi * mass, 1e-300) / max(above + zeta * mass, 1e-300)


@inner
def _odds(pyramid: Pyramid, work: Workspace, levels: FloatArray, out: FloatArray) -> None:
    """The base law's odds at each site's quantile, for one level or one a site."""
    state, k, final, on_knots = work.pyramids, 0, pyramid.leaves.size - 1, True
    bins, a, b = work.room[3], work.room[4], work.room[5]
    for site in range(out.size):
        if site < levels.size:
            k = 0
            while pyramid.levels[k + 1] < levels[site]:
                k += 1
            on_knots &= pyramid.levels[k + 1] == levels[site]
        bins[site], a[site], b[site] = k, 1.0, 1.0
    for side in range(0 if on_knots or pyramid.linear else 2):
        end_slopes(pyramid, state, work.site_of, bins, side, work.room[4 + side])
    if levels.size == 1:
        # Every site has the same bin, so this loop can use vector instructions.
        share, rest = levels[0] - pyramid.levels[k], pyramid.levels[k + 1] - levels[0]
        masses, left = state.masses[pyramid.leaves[k]], state.edges[k]
        right, has_right = state.edge_scores[min(k + 1, final)], 1.0 * (k < final)
        for site in range(out.size):
            out[site] = _odds_in_bin(
                share, rest, a[site], b[site], left[site], masses[site], right[site] * has_right
            )
        return
    for site in range(out.size):
        k, level = int(bins[site]), levels[site]
        own, later = np.uint64(k), np.uint64(min(k + 1, final))
        share, rest = level - pyramid.levels[own], pyramid.levels[np.uint64(k + 1)] - level
        mass, above = (
            bin_mass(pyramid, state, site, k),
            state.edge_scores[later, site] * (k < final),
        )
        out[site] = _odds_in_bin(share, rest, a[site], b[site], state.edges[own, site], mass, above)


@inner
def _invert_all(table: FloatArray, values: FloatArray, room: FloatArray) -> None:
    """:func:`invert` on each value, in short passes that let the processor overlap many."""
    size, nodes = values.size, table[0]
    cells, rest, first, square, cube, t, moved = (
        room[0],
        room[1],
        room[2],
        room[3],
        room[4],
        room[5],
        room[6],
    )
    least, most = values[0], values[0]
    for i in range(size):
        least, most = min(least, values[i]), max(most, values[i])
    # One level's values lie close together, so the search begins among a few cells.
    begin, count = 0, nodes.shape[0] - 1
    while count > 1 and not least < nodes[begin + (count >> 1), 0] <= most:
        count >>= 1
        begin += count * (nodes[begin + count, 0] <= least)
    for i in range(size):
        cells[i] = begin
    while count > 1:
        count >>= 1
        for i in range(size):
            cells[i] += count * (nodes[np.uint64(int(cells[i]) + count), 0] <= values[i])
    for i in range(size):
        left, right = np.uint64(int(cells[i])), np.uint64(int(cells[i]) + 1)
        rest[i], first[i] = values[i] - nodes[left, 0], nodes[left, 1]
        t[i], cube[i] = nodes[right, 0] - nodes[left, 0], nodes[right, 1]
    for i in range(size):
        square[i] = 3.0 * t[i] - 2.0 * first[i] - cube[i]
        cube[i] += first[i] - 2.0 * t[i]
    for i in range(size):
        t[i] = rest[i] / t[i]
    for _ in range(2):
        for i in range(size):
            excess = t[i] * (first[i] + t[i] * (square[i] + t[i] * cube[i])) - rest[i]
            moved[i] = excess / (first[i] + t[i] * (2.0 * square[i] + 3.0 * t[i] * cube[i]))
        add_scaled(t, -1.0, moved, size)
    for i in range(size):
        cells[i] = point_at(cells[i] + t[i], LAW_LIMIT, nodes.shape[0] - 1)
    for i in range(size):
        settled = abs(moved[i]) < 1e-6 and 0.0 <= t[i] <= 1.0
        values[i] = cells[i] if settled else invert(table, 0, LAW_LIMIT, values[i])[0]


@inner
def _standard_quantiles(law: Law, table: FloatArray, values: FloatArray, room: FloatArray) -> None:
    """Replace the base law's odds by the points that have them."""
    signs = room[0]
    log_all(values)
    for i in range(values.size):
        signs[i] = values[i]
        values[i] = abs(values[i]) + math.sqrt(1.0 + values[i] * values[i])
    log_all(values)
    for i in range(values.size):
        values[i] = math.copysign(values[i], signs[i])
    _invert_all(table, values, room)
    for i in range(values.size):
        values[i] = min(max(values[i], -300.0), 300.0)
    exp_all(values)
    for i in range(values.size):
        values[i] = law.centre + 0.5 * law.width * (values[i] - 1.0 / values[i])


@compiled
def quantile_draws(
    pyramid: Pyramid,
    law: Law,
    work: Workspace,
    eta: FloatArray,
    shapes: FloatArray,
    levels: FloatArray,
    out: FloatArray,
) -> None:
    """``μ + σ G⁻¹(q(τ))`` by draw, level and row.

    ``levels`` has the shape of ``out``, or one draw and one row, and increases along its axis.
    """
    state, (draws, count, rows) = work.pyramids, out.shape
    scale, highest, values = work.room[0], work.room[1], work.room[2]
    for draw in range(draws):
        if draw == 0 or law.tables.shape[0] > 1:
            blend_shapes(law, shapes[draw, 0], shapes[draw, 1], work.flat_table, False)
        for latent in range(eta.shape[0] - 2):
            assign(state.latents[latent], eta[2 + latent, draw], rows)
        set_variates(pyramid, state, 0, rows, 0, eta.shape[0] - 2)
        split_masses(pyramid, state, 0, rows)
        # The mass from each bin upward; summed from the top, it keeps its precision in the tail.
        for k in range(pyramid.leaves.size - 1, 0, -1):
            assign(state.edge_scores[k], state.masses[pyramid.leaves[k]], rows)
            if k + 1 < pyramid.leaves.size:
                add_scaled(state.edge_scores[k], 1.0, state.edge_scores[k + 1], rows)
        for i in range(rows):
            scale[i], highest[i] = max(min(eta[1, draw, i], 300.0), -300.0), -math.inf
        exp_all(scale)
        for j in range(count):
            _odds(pyramid, work, levels[draw if levels.shape[0] > 1 else 0, j], values)
            _standard_quantiles(law, work.table, values, work.ends[0])
            for i in range(rows):
                # Rounding must not reverse two quantiles whose bin has all but closed.
                highest[i] = max(highest[i], values[i])
                out[draw, j, i] = eta[0, draw, i] + scale[i] * highest[i]

"""The log likelihood and its gradient, given the trend, the log scale and the latent values.

It has two stages, so that a move of the pyramids does not repeat the first: :func:`place_rows`
passes each response through the base law, and :func:`score_sites` through its site's pyramid.
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.elementary import log_all
from dqp_framework.engine._compiled.fill import bin_mass, bin_share, end_slopes, find_bin, push
from dqp_framework.engine._compiled.law import Law, blend_shapes
from dqp_framework.engine._compiled.linalg import assign, clear
from dqp_framework.engine._compiled.placement import (
    ABOVE,
    BELOW,
    BY_DENSITY,
    BY_LOGIT,
    EXPONENT,
    FACTOR,
    FIELDS,
    LOGIT,
    PASS_FIELDS,
    Rows,
    is_unused,
    place_ends,
)
from dqp_framework.engine._compiled.pyramid import (
    Pyramid,
    Pyramids,
    backpropagate,
    set_variates,
    split_masses,
)
from dqp_framework.engine._compiler.jit import compiled, inline, inner, signed

_FAR = 200.0
# Fields of Workspace.spots: where in its site's pyramid a row's end lies.
_BIN, _XI, _ZETA, _A, _B, _SPOT_FIELDS = range(6)


class Likelihood(NamedTuple):
    """Everything the likelihood needs that does not change while a chain runs."""

    rows: Rows
    pyramid: Pyramid
    law: Law


class Workspace(NamedTuple):
    """The likelihood's inputs, intermediate results and outputs. Each chain needs its own."""

    eta: FloatArray
    """The trend and the log scale, by row, which are input."""
    pyramids: Pyramids
    """Its ``latents``, by latent and site, are input, and its ``scores`` output."""
    table: FloatArray
    flat_table: FloatArray
    room: FloatArray
    ends: FloatArray
    spots: FloatArray
    site_of: np.ndarray
    site_values: FloatArray
    """Each site's log likelihood, as last computed."""
    row_scores: FloatArray
    """The gradient in the trend, the log scale and two shape weights, by row."""
    callback: np.ndarray
    """The address of the Python function that evaluates a map with no table, or 0."""
    exchange: FloatArray
    """For that function: whether a gradient is wanted, the weights, and the gradient."""

    @classmethod
    def of(cls, likelihood: Likelihood) -> "Workspace":
        """Allocate the arrays that the compiled functions write to."""
        rows = likelihood.rows
        size, sites = rows.lower.size, rows.starts.size - 1
        ends = 1 if np.array_equal(rows.lower, rows.upper) else 2
        table = np.zeros((3, likelihood.law.tables.shape[2]))
        return cls(
            eta=np.zeros((2, size)),
            pyramids=Pyramids.of(likelihood.pyramid, sites),
            table=table.reshape(3, -1, 2),
            flat_table=table,
            room=np.zeros((PASS_FIELDS, size)),
            ends=np.zeros((ends, FIELDS, size)),
            spots=np.zeros((ends, _SPOT_FIELDS, size)),
            site_of=np.repeat(np.arange(sites, dtype=np.uint32), np.diff(rows.starts)),
            site_values=np.zeros(sites),
            row_scores=np.zeros((4, size)),
            callback=np.zeros(1, dtype=np.uint64),
            exchange=np.zeros(0),
        )


@inline
def place_rows(likelihood: Likelihood, work: Workspace, gradient: bool) -> None:
    """Find where each response lies in the base law, whose table must be in the workspace."""
    place_ends(
        likelihood.rows, likelihood.law, work.table, work.eta, work.room, work.ends, gradient
    )


@inline
def find_spots(rows: Rows, pyramid: Pyramid, work: Workspace, begin: int, end: int) -> None:
    """Find where in its site's pyramid each of a range of placed rows lies."""
    state, final = work.pyramids, pyramid.leaves.size - 1
    for side in range(work.ends.shape[0]):
        ends, spots = work.ends[side], work.spots[side]
        for i in range(begin, end):
            if not is_unused(rows, side, i):
                below, above = ends[BELOW, i], ends[ABOVE, i]
                spots[_BIN, i] = find_bin(pyramid, state, work.site_of[i], below, above)
        for i in range(begin, end):
            if is_unused(rows, side, i):
                continue
            site, k = signed(work.site_of[i]), int(spots[_BIN, i])
            # The last bin is measured from 1, where the upper tail keeps its precision.
            inside = (
                ends[ABOVE, i] if k == final else ends[BELOW, i] - state.edges[np.uint64(k), site]
            )
            near = min(inside / bin_mass(pyramid, state, site, k), 1.0)
            spots[_XI, i] = 1.0 - near if k == final else near
            spots[_ZETA, i] = near if k == final else 1.0 - near
        sites, bins = work.site_of[begin:end], spots[_BIN, begin:end]
        for edge in range(2):
            end_slopes(pyramid, state, sites, bins, edge, spots[_A + edge, begin:end])


@inline
def _spot(spots: FloatArray, side: int, i: int) -> tuple[int, float, float, float, float]:
    at = np.uint64(i)
    return (
        int(spots[side, _BIN, at]),
        spots[side, _XI, at],
        spots[side, _ZETA, at],
        spots[side, _A, at],
        spots[side, _B, at],
    )


@inline
def exact_row(pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool) -> float:
    """The fill's slope at an exact response: ``secant · (bξ² + 2ξζ + aζ²) / D²``."""
    ends, site = work.ends, signed(work.site_of[i])
    k, xi, zeta, a, b = _spot(work.spots, 0, i)
    top = b * xi * xi + 2.0 * xi * zeta + a * zeta * zeta
    over, over_mass = (
        1.0 / (1.0 + (a + b - 2.0) * xi * zeta),
        1.0 / bin_mass(pyramid, work.pyramids, site, k),
    )
    if gradient:
        by_top, by_bottom = weight / top, -2.0 * weight * over
        by_xi = 2.0 * (b * xi + zeta - xi - a * zeta) * by_top
        by_xi += (a + b - 2.0) * (zeta - xi) * by_bottom
        by_a = a * zeta * (zeta * by_top + xi * by_bottom)
        by_b = b * xi * (xi * by_top + zeta * by_bottom)
        push(pyramid, work.pyramids, site, k, -weight - xi * by_xi, -by_xi * over_mass, by_a, by_b)
        by_logit = by_xi * over_mass * ends[0, BELOW, i] * ends[0, ABOVE, i]
        for c in range(4):
            work.row_scores[c, i] = (
                weight * ends[0, BY_DENSITY + c, i] + by_logit * ends[0, BY_LOGIT + c, i]
            )
    return bin_share(pyramid, k) * over_mass * top * over * over


@inline
def _far_row(pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool) -> float:
    """The probability of an interval far out, over ``exp(-|logit|)`` at its nearer end."""
    ends, site = work.ends, signed(work.site_of[i])
    near = 1 if ends[1, LOGIT, i] < 0.0 else 0
    k = 0 if near else pyramid.leaves.size - 1
    ratio = min(math.exp(ends[0, LOGIT, i] - ends[1, LOGIT, i]), 1.0 - 1e-15)
    if gradient:
        work.pyramids.mass_scores[pyramid.leaves[k], site] -= weight
        gain = (2 * near - 1) * weight / (1.0 - ratio)
        for c in range(4):
            inside, outside = ends[near, BY_LOGIT + c, i], ends[1 - near, BY_LOGIT + c, i]
            work.row_scores[c, i] = gain * (inside - ratio * outside)
    return bin_share(pyramid, k) / bin_mass(pyramid, work.pyramids, site, k) * (1.0 - ratio)


@inline
def fill_tails(pyramid: Pyramid, work: Workspace, side: int, i: int) -> tuple[float, float]:
    """The cdf at one end of a row, and the cdf less 1, each precise in its own tail."""
    k, xi, zeta, a, b = _spot(work.spots, side, i)
    step = bin_share(pyramid, k) / (1.0 + (a + b - 2.0) * xi * zeta)
    # Through min, so that the compiler cannot regroup the sum and lose a small tail.
    from_above = min(pyramid.levels[np.uint64(k + 1)] - 1.0, 0.0)
    return (
        pyramid.levels[np.uint64(k)] + step * xi * (xi + a * zeta),
        from_above - step * zeta * (zeta + b * xi),
    )


@inline
def _interval_row(
    pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool
) -> float:
    """The probability of an interval, from whichever tail is nearer."""
    ends, site, probability = work.ends, signed(work.site_of[i]), 0.0
    for side in range(2):
        lower, upper = fill_tails(pyramid, work, side, i)
        probability += (2 * side - 1) * (upper if ends[0, LOGIT, i] > 0.0 else lower)
    probability = max(probability, 1e-150)
    for side in range(2 if gradient else 0):
        k, xi, zeta, a, b = _spot(work.spots, side, i)
        over = 1.0 / (1.0 + (a + b - 2.0) * xi * zeta)
        gain = (2 * side - 1) * weight * bin_share(pyramid, k) * over * over / probability
        by_xi = gain * (b * xi * xi + 2.0 * xi * zeta + a * zeta * zeta)
        by_a = gain * a * xi * zeta * zeta * (zeta + b * xi)
        by_b = -gain * b * xi * xi * zeta * (xi + a * zeta)
        by_point = by_xi / bin_mass(pyramid, work.pyramids, site, k)
        # In the last bin ζ = above / mass. Going through its left end instead would take the
        # difference of two numbers of size 1 / ζ.
        final = k == pyramid.leaves.size - 1
        by_mass, by_edge = by_xi * (zeta if final else -xi), 0.0 if final else -by_point
        push(pyramid, work.pyramids, site, k, by_mass, by_edge, by_a, by_b)
        by_logit = by_point * ends[side, BELOW, i] * ends[side, ABOVE, i]
        for c in range(4):
            before = work.row_scores[c, i] if side else 0.0
            work.row_scores[c, i] = before + by_logit * ends[side, BY_LOGIT + c, i]
    return probability


@inner
def score_sites(
    rows: Rows, pyramid: Pyramid, work: Workspace, first: int, last: int, gradient: bool
) -> float:
    """Log likelihood of a range of sites, whose rows are placed and whose variates are set.

    A gradient is for all sites.
    """
    state, ends, factors, exponents = work.pyramids, work.ends, work.room[0], work.room[1]
    first = max(first, 0)
    begin, end = max(rows.starts[first], 0), rows.starts[last]
    split_masses(pyramid, state, first, last)
    if pyramid.linear and ends.shape[0] == 1 and not gradient:
        for i in range(begin, end):
            site = signed(work.site_of[i])
            k = find_bin(pyramid, state, site, ends[0, BELOW, i], ends[0, ABOVE, i])
            factors[i] = (
                ends[0, FACTOR, i] * bin_share(pyramid, k) / bin_mass(pyramid, state, site, k)
            )
        exponents = ends[0, EXPONENT]
    else:
        if gradient:
            clear(state.mass_scores)
            clear(state.edge_scores)
        find_spots(rows, pyramid, work, begin, end)
        for i in range(begin, end):
            weight = rows.weights[i]
            if rows.lower[i] == rows.upper[i]:
                factors[i] = exact_row(pyramid, work, i, weight, gradient) * ends[0, FACTOR, i]
                exponents[i] = ends[0, EXPONENT, i]
            elif ends[1, LOGIT, i] < -_FAR or ends[0, LOGIT, i] > _FAR:
                factors[i] = _far_row(pyramid, work, i, weight, gradient)
                exponents[i] = min(ends[1, LOGIT, i], -ends[0, LOGIT, i])
            else:
                factors[i], exponents[i] = _interval_row(pyramid, work, i, weight, gradient), 0.0
        if gradient:
            backpropagate(pyramid, state)
    log_all(factors[begin:end])
    total = 0.0
    for site in range(first, last):
        work.site_values[site] = 0.0
    for i in range(begin, end):
        # The bit pattern of NaN has a finite "logarithm", but the exponent is then NaN as well.
        value = rows.weights[i] * (factors[i] + exponents[i])
        work.site_values[work.site_of[i]] += value
        total += value
    return total


@inner
def score_all(
    likelihood: Likelihood, work: Workspace, first: float, second: float, gradient: bool
) -> float:
    """Log likelihood from the workspace's inputs and two shape weights."""
    latents, sites = work.pyramids.latents.shape
    blend_shapes(likelihood.law, first, second, work.flat_table, gradient)
    place_rows(likelihood, work, gradient)
    set_variates(likelihood.pyramid, work.pyramids, 0, sites, 0, latents)
    return score_sites(likelihood.rows, likelihood.pyramid, work, 0, sites, gradient)


@compiled
def score_draws(
    likelihood: Likelihood,
    work: Workspace,
    eta: FloatArray,
    shapes: FloatArray,
    out: FloatArray,
    gradient: bool,
) -> None:
    """Log likelihood by draw and row, for ``eta`` by additive predictor, draw and row.

    Every row must be its own site. The last draw's gradients stay in the workspace.
    """
    for draw in range(eta.shape[1]):
        for output in range(eta.shape[0]):
            into = work.eta[output] if output < 2 else work.pyramids.latents[output - 2]
            assign(into, eta[output, draw], into.size)
        score_all(likelihood, work, shapes[draw, 0], shapes[draw, 1], gradient)
        assign(out[draw], work.site_values, out.shape[1])

"""The log likelihood and its gradient, given the trend, the log scale and the latent values.

It has two stages, so that a move of the pyramids does not repeat the first: :func:`place_rows`
passes each response through the base law, and :func:`score_sites` through its site's pyramid.
"""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._fill import find_bin, place, push
from dqp_framework.engine._jit import compiled, inline, inner
from dqp_framework.engine._law import LAW_LIMIT, Law, asinh, blend_shapes, logistic, sinh
from dqp_framework.engine._pyramid import (
    CHILD,
    LATENT,
    Pyramid,
    pull_back,
    set_variate,
    split_masses,
)
from dqp_framework.engine._tables import cubic, locate

# Columns of Workspace.ends. An exact row uses its second end for its base density, which is
# FACTOR·exp(LOGIT), and for the gradient of the log of that.
LOGIT, BELOW, ABOVE, GRADIENT = 0, 1, 2, 3
FACTOR = 1
_FAR = 200.0


class Rows(NamedTuple):
    """Responses on the link's scale, sorted by site. Equal ends mark an exact row."""

    lower: FloatArray
    upper: FloatArray
    weights: FloatArray
    starts: IntArray
    """The first row of each site, and then the number of rows."""


class Likelihood(NamedTuple):
    """Everything the likelihood needs that does not change while a chain runs."""

    rows: Rows
    pyramid: Pyramid
    law: Law


class Workspace(NamedTuple):
    """One chain's inputs, intermediate results and outputs."""

    channels: FloatArray
    """Input: the trend and the log scale, by row."""
    latents: FloatArray
    """Input: latent by site."""
    table: FloatArray
    flat_table: FloatArray
    ends: FloatArray
    variates: FloatArray
    masses: FloatArray
    bins: FloatArray
    site_values: FloatArray
    """Output: each site's log likelihood."""
    row_scores: FloatArray
    """Output: gradient in the trend, the log scale and two shape weights, by row."""
    latent_scores: FloatArray
    """Output: gradient in ``latents``."""


def new_workspace(likelihood: Likelihood) -> Workspace:
    """Allocate the arrays that the compiled functions write to."""
    rows, sites = likelihood.rows.lower.size, likelihood.rows.starts.size - 1
    splits = likelihood.pyramid.splits
    latents = splits[-1, LATENT]
    table = np.zeros((3, likelihood.law.tables.shape[2]))
    return Workspace(
        channels=np.zeros((2, rows)),
        latents=np.zeros((latents, sites)),
        table=table.reshape(3, -1, 2),
        flat_table=table,
        ends=np.zeros((rows, 2, 7)),
        variates=np.zeros((sites, latents, 3)),
        masses=np.zeros(splits[-1, CHILD]),
        bins=np.zeros((4, likelihood.pyramid.leaves.size)),
        site_values=np.zeros(sites),
        row_scores=np.zeros((4, rows)),
        latent_scores=np.zeros((latents, sites)),
    )


@inner
def place_rows(rows: Rows, law: Law, work: Workspace, gradient: bool) -> None:
    """Find where each response lies in the base law, whose table must be in the workspace."""
    ends, table = work.ends, work.table
    for i in range(rows.lower.size):
        log_scale = max(min(work.channels[1, i], 300.0), -300.0)
        rate = math.exp(-log_scale) / law.width
        exact = rows.lower[i] == rows.upper[i]
        for end in range(1 if exact else 2):
            y = rows.upper[i] if end else rows.lower[i]
            if math.isinf(y):
                ends[i, end, LOGIT], ends[i, end, BELOW], ends[i, end, ABOVE] = y, end, 1 - end
                continue
            shifted = (y - work.channels[0, i]) * rate
            x = shifted - law.centre / law.width
            v, root = asinh(x)
            cell, t, speed, turn, beyond = locate(v, LAW_LIMIT, table.shape[1] - 1)
            h, first, second = cubic(table, 0, cell, t)
            slope = max(first * speed, 1e-100)
            logit, cosh = sinh(h + slope * beyond)
            below, above = logistic(logit)
            ends[i, end, LOGIT], ends[i, end, BELOW], ends[i, end, ABOVE] = logit, below, above
            if exact:
                ends[i, 1, LOGIT] = -abs(logit) - log_scale
                ends[i, 1, FACTOR] = max(below, above) ** 2 * cosh * slope / (root * law.width)
            if not gradient:
                continue
            ends[i, end, GRADIENT] = -cosh * slope / root * rate
            ends[i, end, GRADIENT + 1] = -cosh * slope / root * shifted
            by_h = (above - below) * cosh + logit / cosh
            for axis in range(2):
                value, rise, _ = cubic(table, 1 + axis, cell, t)
                value += rise * speed * beyond
                ends[i, end, GRADIENT + 2 + axis] = cosh * value
                if exact:
                    ends[i, 1, GRADIENT + 2 + axis] = by_h * value + rise * speed / slope
            if exact:
                bend = second * speed * speed + first * turn if beyond == 0.0 else 0.0
                by_x = (by_h * slope + bend / slope - x / root) / root
                ends[i, 1, GRADIENT] = -by_x * rate
                ends[i, 1, GRADIENT + 1] = -by_x * shifted - 1.0


@inline
def _exact_row(pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool) -> float:
    """The fill's slope at an exact response: ``secant · (bξ² + 2ξη + aη²) / D²``."""
    ends, bins = work.ends, work.bins
    below, above = ends[i, 0, BELOW], ends[i, 0, ABOVE]
    if not gradient and pyramid.blend[0, 1] == 0.0:
        k = find_bin(bins, below)
        if pyramid.blend[k, 0] == 0.0 and pyramid.blend[k, 1] == 0.0:
            return (pyramid.levels[k + 1] - pyramid.levels[k]) / bins[0, k]
    k, xi, eta, a, b = place(pyramid, bins, below, above)
    top = b * xi * xi + 2.0 * xi * eta + a * eta * eta
    over = 1.0 / (1.0 + (a + b - 2.0) * xi * eta)
    if gradient:
        by_top, by_bottom = weight / top, -2.0 * weight * over
        by_xi = 2.0 * (b * xi + eta - xi - a * eta) * by_top
        by_xi += (a + b - 2.0) * (eta - xi) * by_bottom
        by_a = a * eta * (eta * by_top + xi * by_bottom)
        by_b = b * xi * (xi * by_top + eta * by_bottom)
        by_logit = push(pyramid, bins, k, xi, by_xi, by_a, by_b) * below * above
        bins[2, k] -= weight
        for c in range(4):
            work.row_scores[c, i] = (
                weight * ends[i, 1, GRADIENT + c] + by_logit * ends[i, 0, GRADIENT + c]
            )
    return (pyramid.levels[k + 1] - pyramid.levels[k]) / bins[0, k] * top * over * over


@inline
def _far_row(pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool) -> float:
    """Log probability of an interval so far out that its probability would underflow."""
    ends, bins = work.ends, work.bins
    near = 1 if ends[i, 1, LOGIT] < 0.0 else 0
    k = 0 if near else bins.shape[1] - 1
    ratio = min(math.exp(ends[i, 0, LOGIT] - ends[i, 1, LOGIT]), 1.0 - 1e-15)
    if gradient:
        bins[2, k] -= weight
        pull = (2 * near - 1) * weight / (1.0 - ratio)
        for c in range(4):
            inside, outside = ends[i, near, GRADIENT + c], ends[i, 1 - near, GRADIENT + c]
            work.row_scores[c, i] = pull * (inside - ratio * outside)
    secant = (pyramid.levels[k + 1] - pyramid.levels[k]) / bins[0, k]
    return math.log(secant * (1.0 - ratio)) - abs(ends[i, near, LOGIT])


@inline
def _interval_row(
    pyramid: Pyramid, work: Workspace, i: int, weight: float, gradient: bool
) -> float:
    """Probability of an interval, from whichever tail is nearer."""
    ends, bins, levels = work.ends, work.bins, pyramid.levels
    lower = place(pyramid, bins, ends[i, 0, BELOW], ends[i, 0, ABOVE])
    upper = place(pyramid, bins, ends[i, 1, BELOW], ends[i, 1, ABOVE])
    from_above = ends[i, 0, LOGIT] > 0.0
    probability = 0.0
    for end in range(2):
        k, xi, eta, a, b = upper if end else lower
        step = (levels[k + 1] - levels[k]) / (1.0 + (a + b - 2.0) * xi * eta)
        if from_above:
            tail = levels[k + 1] - 1.0 - step * eta * (eta + b * xi)
        else:
            tail = levels[k] + step * xi * (xi + a * eta)
        probability += tail if end else -tail
    probability = max(probability, 1e-150)
    if gradient:
        for c in range(4):
            work.row_scores[c, i] = 0.0
        for end in range(2):
            k, xi, eta, a, b = upper if end else lower
            over = 1.0 / (1.0 + (a + b - 2.0) * xi * eta)
            share = xi * (xi + a * eta) * over
            pull = (2 * end - 1) * weight * (levels[k + 1] - levels[k]) * over / probability
            by_xi = pull * (b * xi * xi + 2.0 * xi * eta + a * eta * eta) * over
            by_a = pull * a * xi * eta * eta * (eta + b * xi) * over
            by_b = -pull * b * xi * eta * share
            if k == bins.shape[1] - 1 and eta < 1e-6:
                # Here η = above / mass. Going through the bin's left end instead would take the
                # difference of two numbers of size 1 / η.
                push(pyramid, bins, k, xi, 0.0, by_a, by_b)
                bins[2, k] += by_xi * eta
                by_point = by_xi / bins[0, k]
            else:
                by_point = push(pyramid, bins, k, xi, by_xi, by_a, by_b)
            by_logit = by_point * ends[i, end, BELOW] * ends[i, end, ABOVE]
            for c in range(4):
                work.row_scores[c, i] += by_logit * ends[i, end, GRADIENT + c]
    return probability


@inner
def set_variates(
    pyramid: Pyramid, work: Workspace, first: int, last: int, first_latent: int, last_latent: int
) -> None:
    """Bring the variates of a range of sites and latents up to date with ``work.latents``."""
    for site in range(first, last):
        for latent in range(first_latent, last_latent):
            set_variate(pyramid, work.variates, site, latent, work.latents[latent, site])


@inner
def score_sites(
    rows: Rows, pyramid: Pyramid, work: Workspace, first: int, last: int, gradient: bool
) -> float:
    """Log likelihood of a range of sites, whose rows are placed and whose variates are set."""
    ends, total = work.ends, 0.0
    for site in range(first, last):
        split_masses(pyramid, work.variates, site, work.masses, work.bins)
        if gradient:
            for k in range(work.bins.shape[1]):
                work.bins[2, k] = work.bins[3, k] = 0.0
        # Factors are multiplied up so that one logarithm serves many rows.
        value, product = 0.0, 1.0
        for i in range(rows.starts[site], rows.starts[site + 1]):
            weight = rows.weights[i]
            if rows.lower[i] == rows.upper[i]:
                factor = _exact_row(pyramid, work, i, weight, gradient) * ends[i, 1, FACTOR]
                value += weight * ends[i, 1, LOGIT]
            elif ends[i, 1, LOGIT] < -_FAR or ends[i, 0, LOGIT] > _FAR:
                factor = 1.0
                value += weight * _far_row(pyramid, work, i, weight, gradient)
            else:
                factor = _interval_row(pyramid, work, i, weight, gradient)
            if weight == 1.0 and 1e-200 < product * factor < 1e200:
                product *= factor
            else:
                value += weight * math.log(factor)
        work.site_values[site] = value + math.log(product)
        total += work.site_values[site]
        if gradient:
            pull_back(pyramid, work.variates, site, work.masses, work.bins, work.latent_scores)
    return total


@inner
def score_all(
    likelihood: Likelihood, work: Workspace, first: float, second: float, gradient: bool
) -> float:
    """Log likelihood from the workspace's inputs and two shape weights."""
    latents, sites = work.latents.shape
    blend_shapes(likelihood.law, first, second, work.flat_table, gradient)
    place_rows(likelihood.rows, likelihood.law, work, gradient)
    set_variates(likelihood.pyramid, work, 0, sites, 0, latents)
    return score_sites(likelihood.rows, likelihood.pyramid, work, 0, sites, gradient)


@compiled
def score_draws(
    likelihood: Likelihood,
    work: Workspace,
    channels: FloatArray,
    shapes: FloatArray,
    out: FloatArray,
    gradient: bool,
) -> None:
    """Log likelihood by draw and row, for ``channels`` by channel, draw and row.

    Every row must be its own site. The last draw's gradients stay in the workspace.
    """
    for draw in range(channels.shape[1]):
        for channel in range(channels.shape[0]):
            into = work.channels[channel] if channel < 2 else work.latents[channel - 2]
            for i in range(into.size):
                into[i] = channels[channel, draw, i]
        score_all(likelihood, work, shapes[draw, 0], shapes[draw, 1], gradient)
        for i in range(out.shape[1]):
            out[draw, i] = work.site_values[i]

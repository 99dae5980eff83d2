"""The average of the draws' distributions at a chunk of rows, on the link's scale.

A few representative draws describe its body. Two kinds of question need others, which their
:class:`Reserve` supplies: rows at which the draws disagree widely, and the tails.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import interpolate, special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._posterior.distributions.curves import MANY, Chunk, Curves

# The tails' own draws take over gradually, between these two probabilities.
_TAIL, _BODY = 0.002, 0.008
# Smaller probabilities are computed as logarithms.
_TINY = 1e-200
# In normal scores. The step that is taken from there leaves an error of about its square.
_NEAR_ENOUGH = 1e-4
_MOST_STEPS = 400
_STARTING_DRAWS = 8
# Of more than twice this many levels, this many are solved first, and the rest start from a spline.
_KNOTS = 15


def by_spread(chunk: Chunk) -> Iterator[tuple[IntArray, Chunk]]:
    """The chunk's rows in groups, each with as many draws as its rows need."""
    reserve, rows = chunk.curves.reserve, np.arange(chunk.rows.size)
    if reserve is None or not (needed := reserve.needed(chunk.eta)).any():
        yield rows, chunk
        return
    for size in np.unique(needed).tolist():
        own = rows[needed == size]
        if not size:
            yield own, chunk.take(own)
            continue
        for some, part in chunk.redrawn(reserve.more(size), own):
            yield some, _matched(part, reserve.more(MANY))


def _matched(few: Chunk, many: Curves) -> Chunk:
    """Each row's trend and log scale, given the covariance that they have in many draws."""
    if few.curves.count >= many.count:
        return few
    parts = few.redrawn(many, np.arange(few.rows.size))
    wanted = np.concatenate([_root(part.eta[:2]) for _, part in parts])
    eta, means = few.eta.copy(), few.eta[:2].mean(axis=1, keepdims=True)
    change = wanted @ np.linalg.inv(_root(eta[:2]))
    eta[:2] = means + np.einsum("rij,jdr->idr", change, eta[:2] - means)
    return attrs.evolve(few, known=eta)


def _root(eta: FloatArray) -> FloatArray:
    """By row, the Cholesky factor of the covariance of some additive predictors over the draws."""
    centred = eta - eta.mean(axis=1, keepdims=True)
    covariance = np.einsum("idr,jdr->rij", centred, centred) / eta.shape[1]
    return np.linalg.cholesky(covariance + (1e-9 * covariance + 1e-200) * np.eye(len(eta)))  # type: ignore[return-value]


def _tail_part(p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How much of a tail's probability lies where the tails' draws rule, and its derivative."""
    into = np.clip(p - _TAIL, 0.0, _BODY - _TAIL)
    slope = 1 - into / (_BODY - _TAIL)
    return np.minimum(p, _TAIL) + into * (1 + slope) / 2, slope


def tails_and_density(chunk: Chunk, points: FloatArray) -> FloatArray:
    """The probability below, the probability above and the density, by point and row.

    The outermost probability of the few draws' mixture is replaced by as much of the tails' own.
    Both parts increase, so the result is a distribution however far the two disagree.
    """
    found = chunk.mixture(points)
    if (tails := chunk.curves.reserve and chunk.curves.reserve.tails) is None:
        return found
    outer = found[:2].min(axis=0) < 1.5 * _BODY
    some, rows = np.flatnonzero(outer.any(axis=1)), np.flatnonzero(outer.any(axis=0))
    for own, part in chunk.redrawn(tails(), rows) if rows.size else ():
        at: Any = (slice(None), *np.ix_(some, own))
        body, tail = found[at], part.mixture(points[at[1:]])
        low = body[0] < body[1]
        few, more = (np.where(low, each[0], each[1]) for each in (body, tail))
        (lost, falling), (gained, rising) = _tail_part(few), _tail_part(more)
        near = np.where(few > _TAIL, few - lost, 0.0) + gained
        density = (1 - falling) * body[2] + rising * tail[2]
        spliced = np.where(low, near, 1 - near), np.where(low, 1 - near, near), density
        found[at] = np.where(outer[at[1:]], spliced, body)
    return found


def log_tails(chunk: Chunk, points: FloatArray) -> FloatArray:
    """By row, the logarithms of :func:`tails_and_density` at one point, however far out."""
    finite = np.isfinite(points)
    found = tails_and_density(chunk, np.where(finite, points, chunk.eta[0, 0])[None])[:, 0]
    with np.errstate(divide="ignore"):
        out = np.log(np.where(finite, found, [points > 0, points < 0, finite]))
    far = np.flatnonzero(finite & (found[:2].min(axis=0) < _TINY))
    tails = chunk.curves.reserve and chunk.curves.reserve.tails
    for own, part in chunk.redrawn(tails() if tails else chunk.curves, far) if far.size else ():
        y, side = points[own], found[:2, own].argmin(axis=0)
        out[side, own] = _log_mean(part, np.where(side, y, -np.inf), np.where(side, np.inf, y))
        out[2, own] = _log_mean(part, y, y)
    return out


def _log_mean(chunk: Chunk, lower: FloatArray, upper: FloatArray) -> FloatArray:
    shares = chunk.curves.shares_of_draws[:, None]
    return special.logsumexp(chunk.log_probability(lower, upper), 0, shares)  # type: ignore[no-any-return]


def solve(chunk: Chunk, scores: FloatArray) -> FloatArray:
    """By normal score and row: the point at which the mixture's cdf has that score."""
    scores, back = np.unique(scores, return_inverse=True)
    first = np.ones(scores.size, dtype=bool)
    if scores.size > 2 * _KNOTS:
        evenly = np.linspace(scores[0], scores[-1], _KNOTS)
        first = np.isin(np.arange(scores.size), np.searchsorted(scores, evenly))
    levels = special.ndtr(np.clip(scores[first], -7, 7))
    guesses = np.median(chunk.thinned(_STARTING_DRAWS).quantiles(levels), axis=0).T
    found = np.empty((scores.size, chunk.rows.size))
    found[first] = known = _newton(chunk, scores[first], guesses.copy())
    if not first.all():
        knots = np.nan_to_num(known).clip(-1e300, 1e300)
        guesses = interpolate.CubicSpline(scores[first], knots)(scores[~first])
        above = np.searchsorted(scores[first], scores[~first])
        found[~first] = _newton(chunk, scores[~first], guesses.clip(known[above - 1], known[above]))
    return found[back]


def _newton(chunk: Chunk, scores: FloatArray, found: FloatArray) -> FloatArray:
    """Improve guesses in place, on the probit scale, where the cdf is nearly straight.

    Each entry stops by itself, so none depends on the other rows.
    """
    start = chunk.thinned(_STARTING_DRAWS)
    low, high = np.full_like(found, -np.inf), np.full_like(found, np.inf)
    moved = np.tile(
        chunk.bound.law.width * np.exp(start.eta[1].mean(axis=0).clip(-300, 300)), (scores.size, 1)
    )
    moving = np.ones(found.shape, dtype=bool)
    for _ in range(_MOST_STEPS):
        if not moving.any():
            break
        rows = np.flatnonzero(moving.any(axis=0))
        # Each row's unfinished entries come first, and finished ones make up the number.
        some = np.argsort(~moving[:, rows], axis=0, kind="stable")[: moving.sum(axis=0).max()]
        at, part = (some, rows), chunk if rows.size == found.shape[1] else chunk.take(rows)
        below, above, density = tails_and_density(part, now := found[at])
        score = special.ndtri(np.clip(np.minimum(below, above), 1e-300, 1)) * np.sign(above - below)
        excess = score - scores[some]
        least, most = np.where(excess < 0, now, low[at]), np.where(excess < 0, high[at], now)
        with np.errstate(all="ignore"):
            step = -excess * np.exp(-0.5 * score**2) / (np.sqrt(2 * np.pi) * density)
        # Where Newton's step leaves the bracket or is slow to shrink, the bracket is halved. Until
        # there is a bracket, steps may grow, but only so fast.
        closed = np.isfinite(most - least)
        limit = np.where(closed, moved[at] / 1.5, 4 * moved[at])
        sound = (least <= now + step) & (now + step <= most) & (abs(step) <= limit)
        step = np.where(
            sound, step, np.where(closed, (least + most) / 2 - now, np.copysign(limit, -excess))
        )
        found[at], moved[at] = np.where(moving[at], now + step, now), abs(step)
        low[at], high[at] = least, most
        moving[at] &= ~(sound & (abs(excess) < _NEAR_ENOUGH)) & (now + step != now)
    return found

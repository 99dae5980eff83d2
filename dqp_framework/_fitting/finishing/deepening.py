"""Deepening the default pyramid after sampling, where the rows show it to be too coarse.

Narrow bins make the likelihood so rough in the trend and the scale that no sampler mixes. So those
are sampled under the coarse pyramid, and the finer splits are then placed given them, with no
feedback: a cut, in the sense of Plummer (2015), "Cuts in Bayesian graphical models".
"""

import itertools

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.shift import ShiftBasis
from dqp_framework._data.responses.weights import distinct_size
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting.choosing.flattening import has_automatic_pyramid, is_flat
from dqp_framework._fitting.finishing.counting import place_splits
from dqp_framework._interfaces.layout import Split
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.pointwise import Distributions

# The fewest rows that a bin is expected to hold, and the greatest depth: inside, and in a tail.
_INNER, _OUTER = (25, 5), (1.2, 9)
# A pyramid is deepened at these log odds, or if a far quantile is this far from a normal law's.
_ODDS, _NOT_NORMAL = 0.5, 0.3
_COUNTED_ROWS, _SCORES, _CHUNK = 200_000, 200_000, 4000
_TYPICAL_ROWS = 12
_EDGES = special.expit(np.linspace(-14, 14, 4001))
_SHIFTS = np.linspace(-7, 7, 113)


def deepened(model: Parts, bound: BoundModel, target: Target, weights: FloatArray) -> BoundModel:
    """The bound model with more splits, if its pyramid is automatic and the rows call for them.

    ``weights`` are the posterior's, by draw.
    """
    if not has_automatic_pyramid(model) or target.response.limits is not None:
        return bound
    # A flat pyramid has no shape until it is deepened, so that is never left out.
    if not is_flat(bound) and out_of_time("the deepening of the pyramid"):
        return bound
    rng = np.random.default_rng(0)
    if (rows := target.predictors.size) > _COUNTED_ROWS:
        target = target.take(np.sort(rng.choice(rows, _COUNTED_ROWS, replace=False)))
    size = distinct_size(target.predictors, target.response)
    splits = _halved(bound.splits, size)
    placed = place_splits(splits, _score_shares(target, weights, rng), _EDGES, size)
    typical = target.take(rng.permutation(target.predictors.size)[:_TYPICAL_ROWS])
    centre = weights.mean(axis=0)[None]
    # Tails that are plainly not normal are a guess by an automatic map, even where they fit.
    doubtful = is_flat(bound) or (
        model.response.automatic and _from_normal(typical, centre) > _NOT_NORMAL
    )
    if not (doubtful or placed.log_odds.max() > _ODDS):
        return bound
    kept = _worth_keeping(splits, len(bound.splits), placed.log_odds)
    deep = attrs.evolve(
        bound, splits=tuple(splits[i] for i in kept), sampled_splits=len(bound.splits)
    )
    shifts = _shifts(deep, typical, centre, placed.points[kept])
    terms = (Term(f"shift_{j}", basis, latents=(j,)) for j, basis in enumerate(shifts))
    return attrs.evolve(deep, latent_terms=(*bound.latent_terms, *terms))


def _halved(splits: tuple[Split, ...], size: float) -> tuple[Split, ...]:
    """The splits, and then those that halve each bin for as long as it has the rows."""
    lowest = max(split.depth for split in splits)
    found = list(splits)
    for split in found:  # which grows
        for left, right in itertools.pairwise(split.edges) if split.depth >= lowest else ():
            least, deepest = _OUTER if left == 0 or right == 1 else _INNER
            if size * (right - left) / 2 >= least and split.depth < deepest:
                found.append(Split(split.depth + 1, left, ((left + right) / 2,), right))
    return tuple(found)


def _worth_keeping(splits: tuple[Split, ...], sampled: int, log_odds: FloatArray) -> list[int]:
    """The sampled splits, the outermost, and those with evidence. Each slows every prediction."""
    kept, ends = [], {0.0, 1.0}
    for i, split in enumerate(splits):
        wanted = i < sampled or split.left == 0 or split.right == 1 or log_odds[i] > 0
        if wanted and {split.left, split.right} <= ends:
            kept.append(i)
            ends.update(split.levels)
    return kept


def _score_shares(target: Target, weights: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The distribution function, at ``_EDGES``, of the rows' levels under a few draws.

    A rounded or censored row is spread over the levels of its interval.
    """
    size, (lower, upper, counts, _) = target.predictors.size, target.rows
    pairs = np.linspace(
        0, len(weights) // 2, np.clip(_SCORES // (2 * size), 1, 24), False, dtype=int
    )
    draws = weights[np.minimum(np.add.outer(2 * pairs, [0, 1]).ravel(), len(weights) - 1)]
    totals = np.zeros(_EDGES.size + 1)
    for start in range(0, size, _CHUNK):
        rows = slice(start, start + _CHUNK)
        eta = target.additive.take(rows).forward(draws)
        laws = Distributions.at(target.bound, target.predictors.take(rows), eta, draws)
        scores = laws.cdf(upper[rows])
        if np.any(lower[rows] < upper[rows]):
            scores += rng.random(scores.shape) * (laws.cdf(lower[rows]) - scores)
        cells = np.searchsorted(_EDGES, scores.ravel())
        totals += np.bincount(cells, np.tile(counts[rows], len(draws)), totals.size)
    shares = np.cumsum(totals[:-1]) / totals.sum()
    shares[[0, -1]] = 0.0, 1.0
    return shares


def _from_normal(typical: Target, centre: FloatArray) -> float:
    """How many standard deviations a far quantile lies from that of a normal law."""
    levels, bound = special.ndtr(np.array([-2, -0.5, 0.5, 2])), typical.bound
    laws = Distributions.at(bound, typical.predictors, typical.additive.forward(centre), centre)
    low, left, right, high = laws.quantiles(levels)[0]
    tails = np.array([left - low, high - right]) / np.maximum(right - left, 1e-300)
    return float(np.abs(tails - 1.5).mean(axis=1).max())


def _shifts(
    deep: BoundModel, typical: Target, centre: FloatArray, points: FloatArray
) -> list[ShiftBasis]:
    """For each split, the shift of its latent that puts it at these levels of the coarse model."""
    count, coarse = typical.predictors.size, typical.bound
    tiled = typical.take(np.tile(np.arange(count), _SHIFTS.size))
    laws = Distributions.at(coarse, tiled.predictors, tiled.additive.forward(centre), centre)
    eta = np.insert(laws.eta, [2 + coarse.latents] * (deep.latents - coarse.latents), 0.0, axis=0)
    shifts = []
    for j, (split, wanted) in enumerate(zip(deep.splits, points, strict=True)):
        trial = eta.copy()
        trial[2 + j] += np.repeat(_SHIFTS, count)
        finer = Distributions.at(deep, tiled.predictors, trial, centre)
        reached = laws.cdf(finer.quantiles(np.array(split.levels))[0, 0]).reshape(-1, count)
        low, mean, high = np.interp(wanted, reached.mean(axis=1), _SHIFTS)
        eta[2 + j] += mean
        shifts.append(ShiftBasis(float(mean), float(high - low) / 2))
    return shifts

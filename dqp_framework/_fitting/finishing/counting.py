"""Where a pyramid's splits belong, judged only by how many rows fall on either side of each.

This is the substitution likelihood of Jeffreys, which Hjort and Walker (2009), "Quantile pyramids
for Bayesian nonparametrics", give for pyramids. It assumes nothing of the density between levels.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.layout import Split

# The prior of a fraction's logit is normal, with one of these standard deviations. A split is
# likely to have its parent's, as in Ma (2017), "Adaptive shrinkage in Pólya tree type models".
_SPREADS, _INHERITED = np.geomspace(0.02, 2.0, 7), 0.7
_LOGITS = 0.03 * np.sinh(np.linspace(-6, 6, 1601))
_PRIORS = special.softmax(
    np.log(np.gradient(_LOGITS)) - 0.5 * (_LOGITS / _SPREADS[:, None]) ** 2, axis=1
)


class Placed(NamedTuple):
    """The posterior of the splits."""

    points: FloatArray
    """By split: where it lies, one standard deviation lower, at its mean and one higher."""
    log_odds: FloatArray
    """By split: the evidence against the scores' being uniform within it, or 0 if there is none."""


def place_splits(
    splits: Sequence[Split], shares: FloatArray, edges: FloatArray, size: float
) -> Placed:
    """For splits that halve their intervals, and scores between 0 and 1 from ``size`` rows.

    ``shares`` is the scores' distribution function at ``edges``.
    """
    even = np.full(_SPREADS.size, 1 / _SPREADS.size)
    found, beliefs, points, odds = {0.0: 0.0, 1.0: 1.0}, {(0.0, 1.0): even}, [], []
    for split in splits:
        left, right = found[split.left], found[split.right]
        places = left + (right - left) * special.expit(np.append(_LOGITS, [-np.inf, np.inf]))
        counts = size * np.interp(places, edges, shares)
        heights = -special.gammaln(1 + abs(counts[:-2] - counts[-2:, None])).sum(axis=0)
        belief = _INHERITED * beliefs[split.left, split.right] + (1 - _INHERITED) * even
        joint = belief[:, None] * _PRIORS * np.exp(heights - heights.max())
        odds.append(np.log(joint.sum() + 1e-300) + heights.max() - heights[_LOGITS.size // 2])
        joint /= joint.sum()
        mean = joint.sum(axis=0) @ _LOGITS
        spread = np.sqrt(joint.sum(axis=0) @ (_LOGITS - mean) ** 2)
        points.append(left + (right - left) * special.expit(mean + spread * np.arange(-1, 2)))
        found[level := split.levels[0]] = points[-1][1]
        beliefs[split.left, level] = beliefs[level, split.right] = joint.sum(axis=1)
    best: dict[tuple[float, float], float] = {}
    for split, own in zip(splits[::-1], odds[::-1], strict=True):
        below = (best.get(ends, 0.0) for ends in itertools.pairwise(split.edges))
        best[split.left, split.right] = max(own + sum(below), 0.0)
    return Placed(np.array(points), np.array([best[split.left, split.right] for split in splits]))

"""Structure that a trend has left in the residuals."""

import numpy as np
from scipy import spatial, stats

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._fitting import policy
from dqp_framework.engine import Target
from dqp_framework.engine._model.slots import Slot

_RESIDUAL_ROWS, _PAIRED_ROWS = 8000, 3000


def neighbours_agree(target: Target, slot: Slot, weights: FloatArray) -> bool:
    """Whether each site's residual resembles the nearest site's, in a trend's few columns.

    This finds what is so much finer than the basis that even its finest functions see nothing.
    """
    active = slot.term.basis.smooth_in() if slot.term.basis.truncated else ()
    if not (
        slot.role == "trend" and 0 < len(active) <= 3 and {*active} <= {*target.predictors.numeric}
    ):
        return False
    if (size := target.predictors.size) > _RESIDUAL_ROWS:
        target = target.take(np.sort(np.random.default_rng(0).choice(size, _RESIDUAL_ROWS, False)))
    first, site = target.predictors.select(active).sites()
    if first.size * policy.PLAIN_CORRELATION < policy.PLAIN_AGREEMENT:
        return False
    means = np.bincount(site, stats.rankdata(_standardised(target, weights))) / np.bincount(site)
    points = target.predictors.take(first).select(active).points()
    return agree(means, near_pairs(points, 1, len(points), jitter=0.0))


def _standardised(target: Target, weights: FloatArray) -> FloatArray:
    _, eta, _ = target.evaluate(weights, False)
    with np.errstate(all="ignore"):  # a censored value may lie outside the link's range
        linked = target.bound.link.forward(target.response.values)
        return np.nan_to_num((linked - eta[0]) * np.exp(-eta[1]))


def near_pairs(
    points: FloatArray, count: int, most: int = _PAIRED_ROWS, jitter: float = 1e-9
) -> IntArray:
    """At most so many rows, each with its nearest few. Two that pick each other count once.

    The jitter breaks ties, on which a tree is slow and would always pick the same rows.
    """
    points = (points - points[0]) / np.maximum(np.ptp(points, axis=0), 1e-300)
    points += jitter * np.random.default_rng(0).random(points.shape)
    rows = np.arange(0, len(points), -(-len(points) // most))
    tree = spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(points[rows], min(count + 1, len(points)), eps=points.shape[1] > 3)[1][
        :, 1:
    ]
    pairs = np.column_stack([np.repeat(rows, nearest.shape[1]), nearest.ravel()])
    keys = np.unique(pairs.min(axis=1) * len(points) + pairs.max(axis=1))
    return np.column_stack(np.divmod(keys, len(points)))


def among(pairs: IntArray) -> tuple[IntArray, IntArray]:
    """The rows in some pairs, and the pairs as positions among those."""
    rows, positions = np.unique(pairs, return_inverse=True)
    return rows, positions.reshape(pairs.shape)


def agree(
    values: np.ndarray,
    pairs: IntArray,
    correlation: float = policy.PLAIN_CORRELATION,
    errors: float = policy.PLAIN_AGREEMENT,
) -> bool:
    """Whether Moran's statistic exceeds a correlation, and so many standard errors.

    See Moran (1950), "Notes on continuous stochastic phenomena".
    """
    if not pairs.size:
        return False
    left, right = (values - values.mean())[pairs.T]
    return bool(
        left @ right > correlation * np.linalg.norm(left) * np.linalg.norm(right)
        and left @ right > errors * np.linalg.norm(left * right)
    )

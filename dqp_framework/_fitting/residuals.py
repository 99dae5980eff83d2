"""Structure that a trend has left in the residuals."""

import numpy as np
from scipy import spatial, stats

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework.engine import Target
from dqp_framework.engine._bound import Slot

_RESIDUAL_ROWS = 8000
# Neighbours must agree by this much to matter, and by this many standard errors to be believed.
_CORRELATION, _ERRORS = 0.15, 5.0


def neighbours_agree(target: Target, slot: Slot, weights: FloatArray) -> bool:
    """Whether each site's residual resembles the nearest site's, in a trend's few columns.

    This finds what is so much finer than the basis that even its finest functions see nothing.
    """
    basis = slot.term.basis
    if not (slot.role == "trend" and isinstance(basis, KernelBasis) and basis.truncated):
        return False
    if len(basis.active) > 3 or not set(basis.active) <= set(target.predictors.numeric):
        return False
    if (size := target.predictors.size) > _RESIDUAL_ROWS:
        target = target.take(np.sort(np.random.default_rng(0).choice(size, _RESIDUAL_ROWS, False)))
    first, site = target.predictors.select(basis.active).sites()
    if first.size * _CORRELATION < _ERRORS:
        return False
    _, eta, _ = target.evaluate(weights, False)
    with np.errstate(all="ignore"):  # a censored value may lie outside the link's range
        linked = target.bound.link.forward(target.response.values)
        residuals = (linked - eta[0]) * np.exp(-eta[1])
    means = np.bincount(site, stats.rankdata(np.nan_to_num(residuals))) / np.bincount(site)
    points = target.predictors.take(first).select(basis.active).points()
    points = (points - points[0]) / np.maximum(np.ptp(points, axis=0), 1e-300)
    nearest = spatial.KDTree(points).query(points, k=2)[1][:, 1]
    # Two sites that are each other's nearest count once.
    pairs = np.unique(np.sort(np.column_stack([np.arange(first.size), nearest])), axis=0)
    left, right = (means - means.mean())[pairs.T]
    return bool(
        left @ right > _CORRELATION * np.linalg.norm(left) * np.linalg.norm(right)
        and left @ right > _ERRORS * np.linalg.norm(left * right)
    )

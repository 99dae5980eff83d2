"""Finding the adjustments that a posterior gets after sampling."""

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._data.responses.clusters import is_automatic
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._fitting.binding.conditional import sampled_rows
from dqp_framework._interfaces.response import outer_support
from dqp_framework._limits import MAX_JOINT_WEIGHTS
from dqp_framework._posterior.records.record import Record
from dqp_framework._registry import built_in
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._model.adjustments import Sandwich, StraightTail
from dqp_framework.engine._model.factors import factorize

# More clusters are merged at random, which costs their covariance only a little precision.
_MOST_CLUSTERS = 500
# Censored rows hide how high the responses go, so the logarithm then lasts this many spreads.
_CENSORED_REACH = 3.0


def straight_tail(record: Record, target: Target, centre: FloatArray) -> StraightTail | None:
    """For a link that grows exponentially, unless the user put that link and the map together."""
    link, response, asked = (
        target.bound.link,
        record.model.response,
        record.require_training().asked,
    )
    given = not (asked.link is None or is_automatic(asked.link) or response.automatic)
    if given or outer_support(response) != WHOLE_LINE:
        return None
    rows, y = target.rows, target.response.values
    top = np.where(np.isfinite(rows.upper), rows.upper, rows.lower)
    finite = top[np.isfinite(top)]
    with np.errstate(over="ignore"):
        far = link.inverse(np.array([finite.max() + 1e4 * np.ptp(finite)]))[0]
    if far < y.max() + 1e12 * np.ptp(y):
        return None
    trend, log_scale = target.additive.forward(centre[None])[:2, 0]
    reaches = [np.max(top - trend)]
    if np.isinf(rows.upper).any():
        reaches += [_CENSORED_REACH * target.bound.law.width * np.exp(np.median(log_scale))]
    # A row with no neighbours lies further from its trend.
    reaches += [record.conditioning.residuals.max()] if record.conditioning else []
    return StraightTail(centre, float(max(reaches)))


def sandwich(record: Record, target: Target, centre: FloatArray) -> Sandwich | None:
    """What widens the posterior wherever the clusters' scores vary more than it allows for.

    See Ribatet, Cooley and Davison (2012), "Bayesian inference from composite likelihoods, with an
    application to spatial extremes".
    """
    clusters, bound = record.require_training().clusters, target.bound
    if clusters is None or not 0 < target.size <= MAX_JOINT_WEIGHTS:
        return None
    if not bound.fill.is_continuous(bound.levels):
        target = target.with_model(fill=built_in("fill", "smooth"))
    codes = clusters.codes[sampled_rows(record)]
    codes = np.unique(codes % _MOST_CLUSTERS, return_inverse=True)[1]
    weights, theta, curvature, *_ = approximate(target)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    scores = np.array([target.take(own).log_likelihood_and_gradient(weights)[1] for own in members])
    scores = np.nan_to_num(scores - scores.mean(axis=0))
    # Each cluster has drawn the mode toward itself, which this factor makes up for.
    variability = scores.T @ scores * (len(scores) / max(len(scores) - 1, 1)) ** 2
    precision = curvature + target.prior.precision(theta)
    factor = factorize(precision)
    white = linalg.solve_triangular(factor, np.eye(target.size), lower=True)
    excess, axes = np.linalg.eigh(white @ (variability - curvature) @ white.T)
    excess, axes = excess[excess > 0.01], axes[:, excess > 0.01]
    # Directions in which the prior rules must not react to its amplitudes, so the data's side of
    # the eigenvector equation is used in place of the precision's.
    along = (variability - curvature) @ white.T @ axes / excess
    return Sandwich(centre, along, (np.sqrt(1 + excess) - 1)[:, None] * (axes.T @ white))

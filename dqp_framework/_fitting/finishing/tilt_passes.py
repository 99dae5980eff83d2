"""A tilt's mode on more rows than its likelihood can hold at once."""

from functools import partial

import attrs
import numpy as np
from scipy import sparse, special

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.tilting import TiltRows
from dqp_framework._fitting.many_rows import Rest, Steps, parts_of, tail_favour
from dqp_framework._heap import give_back
from dqp_framework.engine import GaussianPrior, Target
from dqp_framework.engine._laplace.information import informative_rows
from dqp_framework.engine._model.tilt import BoundTilt
from dqp_framework.engine._tilt.levels import Levels, shares_of
from dqp_framework.engine._tilt.likelihood import TiltLikelihood
from dqp_framework.engine._tilt.search import SEARCHED_ROWS, Mode, find_mode

STAGE = "the tilt's passes over all the rows"
# So few rows keep the arrays by row and node in the processor's cache.
_CHUNK = 4000
_BINS_A_NODE = 8
_CURVATURE_ROWS = 30_000
_TOLERANCE = policy.TILT_TOLERANCE / 4


def sample_for(tilt: BoundTilt, centre: FloatArray, rest: Rest) -> Target:
    """The weighted rows that give its curvature. ``centre`` has the first stage's weights."""
    scores = np.hstack([Levels.of(part, centre).scores[:2] for part in parts_of(rest.some)])
    favour = rest.some.rows.weights * (1 + tail_favour(special.ndtr(-np.abs(scores).min(axis=0))))
    some = informative_rows(rest.some, policy.TILT_CURVATURE_ROWS[bool(tilt.terms)], favour)
    rest.some._forget_rows()
    give_back()
    return some


def on_all_rows(mode: Mode, centre: FloatArray, copies: float, rest: Rest) -> tuple[Mode, str]:
    """From the sample's mode; and any doubts. The sample's likelihood gets the gradient of all."""
    own, tilt, steps = mode.likelihood, mode.likelihood.tilt, Steps()

    def standing(weights: FloatArray, gradient: FloatArray) -> TiltLikelihood:
        return attrs.evolve(own, pull=gradient - own.gradient(own.at(weights)))

    if not tilt.terms and rest.some.response.limits is None:
        # One law serves all rows, so a histogram of their levels says all that they can.
        counts = rest.total("tilt", partial(_histogram, tilt, centre)).tocoo()
        ends = special.ndtr(_bins(tilt)[1][np.array(counts.coords)])
        seen = shares_of(tilt, ends, np.zeros((counts.nnz, 0), dtype=bool))
        binned = TiltLikelihood(tilt, {}, seen, own.base, counts.data / copies)
        mode = find_mode(binned, mode, _TOLERANCE, counts.nnz)
        whole = standing(weights := mode.point.weights, binned.gradient(mode.point))
        return mode._replace(likelihood=whole, point=whole.at(weights)), ""
    while not (steps.ended or out_of_time(STAGE)):
        task = partial(_gradient, tilt, centre, copies, weights := mode.point.weights)
        mode = find_mode(
            whole := standing(weights, rest.total("tilt", task)), mode, _TOLERANCE, _CURVATURE_ROWS
        )
        both, prior = (whole.at(weights), mode.point), GaussianPrior(tilt)
        before, after = (end.value + prior.log_density(end.weights, mode.theta) for end in both)
        curvature, step = own.curvature(mode.point, SEARCHED_ROWS), mode.point.weights - weights
        steps.add(step, after - before, curvature, prior.precision(mode.theta))
    return mode, steps.doubts


def _bins(tilt: BoundTilt) -> tuple[FloatArray, FloatArray]:
    """Their inner edges and their middles, as normal scores. The outer two are open."""
    nodes = np.arange(tilt.scores.size)
    edges = np.interp(np.arange(_BINS_A_NODE * nodes[-1] + 1) / _BINS_A_NODE, nodes, tilt.scores)
    return edges, np.r_[edges[0] - 1, (edges[1:] + edges[:-1]) / 2, edges[-1] + 1]


def _histogram(tilt: BoundTilt, centre: FloatArray, target: Target) -> sparse.csr_array:
    """The rows' weights, by the bins of their intervals' two ends."""
    edges = _bins(tilt)[0]
    low, high = np.searchsorted(edges, Levels.of(target, centre).scores)
    return sparse.csr_array((target.rows.weights, (low, high)), (edges.size + 1,) * 2)


def _gradient(
    tilt: BoundTilt, centre: FloatArray, copies: float, weights: FloatArray, target: Target
) -> FloatArray:
    rows, total = TiltRows(Levels.of(target, centre), tilt, copies), np.zeros(weights.size)
    designs = {term.basis: term.basis.design(rows.predictors) for term in tilt.terms}
    for start in range(0, target.predictors.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        some = {basis: design.take(part) for basis, design in designs.items()}
        dense = {basis: design.to_rows(design.values) for basis, design in some.items()}
        counts = target.rows.weights[part] / copies
        own = TiltLikelihood(tilt, dense, *rows.levels.cells(tilt, rows=part), counts)
        total += own.gradient(own.at(weights))
    return total

"""Which of many predictors show any sign of acting: alone, on the spread, or in a pair."""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special, stats

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._fitting import policy
from dqp_framework._interfaces.context import Context

_DEGREE = 3
_MOST_CATEGORIES = 30


def screen(context: Context) -> dict[str, float]:
    """The variables to keep, each with its test statistic over the least that passes.

    Those that act alone are found by forward selection. What they and a ridge regression on the
    rest leave is then tested against each variable's spread, and against each pair's products.
    """
    rows = np.random.default_rng(0).permutation(context.predictors.size)[: policy.SCREENED_ROWS]
    predictors = context.predictors.take(rows)
    curves = {name: _curves(predictors, name) for name in predictors.names}
    curves = {name: own for name, own in curves.items() if own.size}
    most = int(np.clip(context.size / policy.ROWS_A_PREDICTOR, *policy.KEPT_PREDICTORS))
    ranks = stats.rankdata(context.values[rows])
    # The response itself, for that is what adds up; but with its wild values drawn in.
    low, high = np.quantile(context.values[rows], [0.005, 0.995])
    values = np.clip(context.values[rows], low, high) if low < high else ranks
    kept, residuals = _forward(curves, values, most)
    residuals = _after_ridge(
        [c[:, :1] for name, c in curves.items() if name not in kept], residuals
    )
    sizes = special.ndtri(stats.rankdata(np.abs(residuals)) / (rows.size + 1))
    numeric = {name: curves[name] for name in predictors.numeric if name in curves}
    for found in (_forward(curves, sizes, most // 2)[0], _pairs(numeric, residuals, most // 3)):
        kept = found | kept
    return kept


def _curves(predictors: Predictors, name: str) -> FloatArray:
    """Orthonormal columns of mean zero: polynomials in a variable's ranks, or its categories."""
    if name in predictors.numeric:
        ranks = stats.rankdata(predictors.numeric[name])
        columns = legendre.legvander(2 * ranks / (ranks.size + 1) - 1, _DEGREE)
    else:
        codes = predictors.codes[name]
        commonest = np.argsort(-np.bincount(codes))[:_MOST_CATEGORIES]
        columns = np.column_stack([np.ones(codes.size), codes[:, None] == commonest])
    basis, triangle = np.linalg.qr(columns)
    return basis[:, np.abs(np.diag(triangle)) > 1e-8 * abs(triangle[0, 0])][:, 1:]  # type: ignore[no-any-return]


def _forward(
    curves: dict[str, FloatArray], values: FloatArray, most: int
) -> tuple[dict[str, float], FloatArray]:
    """The variables that forward selection keeps, and what they leave of the values."""
    kept: dict[str, float] = {}
    left, residuals = dict(curves), values - values.mean()
    freedom, chance = values.size - 1, policy.FALSE_PREDICTORS / (2 * max(len(curves), 1))
    while left and len(kept) < most and freedom > values.size / 2 and residuals.any():
        # The part of each variable that those kept already do not explain.
        spans = {name: linalg.orth(own, 1e-3) for name, own in left.items() if own.any()}
        scores = {}
        for name, span in spans.items():
            whole = np.sum((residuals @ span) ** 2) / special.chdtri(span.shape[1], chance)
            first = left[name][:, 0]
            slope = (residuals @ first) ** 2 / (first @ first + 1e-6) / special.chdtri(1, chance)
            scores[name] = float(max(whole, slope) * freedom / (residuals @ residuals))
        best = max(scores, key=scores.__getitem__, default=None)
        if best is None or scores[best] < 1:
            break
        kept[best], span = scores[best], spans[best]
        residuals, freedom = residuals - span @ (residuals @ span), freedom - span.shape[1]
        left = {name: own - span @ (span.T @ own) for name, own in left.items() if name != best}
        left = {name: own for name, own in left.items() if np.sum(own**2) > 1e-6}
    return kept, residuals


def _after_ridge(columns: list[FloatArray], values: FloatArray) -> FloatArray:
    """The residuals under the penalty that generalised cross-validation favours."""
    if not columns:
        return values
    basis, singular, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    shares = singular**2 / (singular**2 + np.geomspace(1e-2, 1e3, 16)[:, None])
    residuals = values - (shares * (values @ basis)) @ basis.T
    best = np.argmin(np.linalg.norm(residuals, axis=1) / (values.size - shares.sum(axis=1)))
    return residuals[best]  # type: ignore[no-any-return]


def _pairs(curves: dict[str, FloatArray], residuals: FloatArray, most: int) -> dict[str, float]:
    """The members of the best pairs, by score tests of their first two polynomials' products."""
    if len(curves) < 2:
        return {}
    names = [name for name, own in curves.items() for _ in own.T[:2]]
    columns = np.hstack([own[:, :2] for own in curves.values()])
    weighted = columns * residuals[:, None]
    scores = (weighted.T @ columns) ** 2 / np.maximum((weighted**2).T @ columns**2, 1e-300)
    scores /= special.chdtri(1, 2 * policy.FALSE_PREDICTORS / len(names) ** 2)
    scores[np.equal.outer(names, names)] = 0.0
    best = np.argsort(-np.triu(scores), axis=None)[:most]
    places = (pair for pair in zip(*np.unravel_index(best, scores.shape), strict=True))
    return {names[i]: float(scores[p]) for p in reversed(list(places)) for i in p if scores[p] > 1}

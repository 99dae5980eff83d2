"""How much the data say about the weights: the quadratic approximation's curvature."""

import contextlib

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._threads import in_threads
from dqp_framework.engine._model.target import Target

QUICK_ROWS = 8000
_CURVATURE_ROWS = 30_000
_POOLED_BELOW = 5000
_CHUNK = 2000
_STEP, _MOST_TURN = 0.05, 5.0


def information(target: Target, draws: FloatArray, *, quick: bool = False) -> FloatArray:
    """The summed outer product of the rows' scores, averaged over one or more weight vectors.

    It estimates the Fisher information as in Berndt, Hall, Hall and Hausman (1974), "Estimation
    and inference in nonlinear structural models", and is the quadratic approximation's ``H``.

    One row's outer product is a noisy guess at its information. So on small data, and when
    ``quick``, rows share the average of their scores' products, in units of their own scale.
    Large data keep a little of that, or an isolated row that is fitted exactly would seem to say
    nothing.
    """
    tilted = target.tilted
    target = informative_rows(target, QUICK_ROWS if quick else _CURVATURE_ROWS)
    bound, total_rows = target.bound, target.predictors.size
    score_of = np.arange(bound.size) + 2 + bound.latents  # the shapes' scores follow eta's
    for slot in bound.slots:
        score_of[slot.weights] = np.repeat(slot.outputs, slot.width)
    pooled_share = 1.0 if quick else max(1 - total_rows / _POOLED_BELOW, 0.15)
    draws, weights = np.atleast_2d(draws), target.rows.weights
    scores, rates = [], []
    for draw in draws:
        _, eta, own = target.evaluate(draw, True)
        rates.append(np.exp(-np.clip(eta[1], -150, 150)))
        own /= weights
        own[0] /= rates[-1]
        # A wild row under a light-tailed map must not make the approximation absurdly narrow.
        reach = 30 / min(bound.law.width, 1.0)
        scores.append(np.clip(np.nan_to_num(own), -reach, reach))
    rate = np.sqrt(np.mean(np.square(rates), axis=0))
    if tilted:
        _match_curvature(target, draws.mean(axis=0), scores)
    pooled = sum((own * weights) @ own.T for own in scores) / (weights.sum() * len(draws))

    def of_chunk(start: int) -> FloatArray:
        rows, matrix = slice(start, start + _CHUNK), np.zeros((bound.size, bound.size))
        dense = target.additive.take(rows).dense()
        dense *= np.sqrt(weights[rows, None])
        for slot in bound.slots:
            if slot.role == "trend":
                dense[:, slot.weights] *= rate[rows, None]
        if pooled_share > 0:
            matrix += pooled_share * (dense.T @ dense) * pooled[np.ix_(score_of, score_of)]
        for own in scores if pooled_share < 1 else ():
            scaled = dense * own[:, rows].T[:, score_of]
            matrix += (1 - pooled_share) / len(draws) * (scaled.T @ scaled)
        return matrix

    return sum(in_threads(of_chunk, range(0, total_rows, _CHUNK)), np.zeros((bound.size,) * 2))


def _match_curvature(target: Target, weights: FloatArray, scores: list[FloatArray]) -> None:
    """Turn the scores of the trend and the scale so that their products have the Hessian's mean.

    The two agree only if the model's shape is right, and a tilt says that it is not.
    """
    shares = target.rows.weights / (target.rows.weights.sum() * len(scores))
    products = sum((own[:2] * shares) @ own[:2].T for own in scores)
    hessian = target._curvature_in_location_and_scale(weights, _STEP)
    with contextlib.suppress(np.linalg.LinAlgError):  # then they stay as they are
        turn = np.linalg.cholesky(hessian) @ np.linalg.inv(np.linalg.cholesky(products))
        for own in scores if np.linalg.cond(turn) < _MOST_TURN else ():
            own[:2] = turn @ own[:2]


def agreement(curvature: FloatArray, draws: FloatArray, gradients: FloatArray) -> float:
    """The factor by which a curvature best predicts the log likelihood's gradients at some draws.

    Products of scores overstate the curvature wherever the model fits badly, as it does at most
    draws.
    """
    steps = draws - draws.mean(axis=0)
    predicted = np.sum((steps @ curvature) * steps)
    return float(np.clip(np.nan_to_num(-np.sum(gradients * steps) / predicted, nan=1.0), 0.25, 2.0))


def informative_rows(target: Target, most: int, favour: FloatArray | None = None) -> Target:
    """At most so many rows, weighted to stand for all.

    Rare categories and far points are drawn more often: missing them would leave a weight that
    the data do pin down looking free. Each row is weighted by the inverse of its chance, after
    Horvitz and Thompson (1952), "A generalization of sampling without replacement from a finite
    universe". Half of the rows are drawn evenly, or in proportion to any ``favour``.
    """
    size, rarity = target.predictors.size, []
    if size <= most:
        return target
    for design in target.additive.designs:
        if design.interpolation is None:
            squares = np.einsum("ij,ij->i", design.values, design.values)
        else:
            spread = abs(design.interpolation)
            squares = spread @ (1 / np.maximum(spread.T @ np.ones(size), 1e-12))
        if squares.any():
            rarity.append(squares / squares.sum())
    even = 1 / size if favour is None else favour / favour.sum()
    chances = np.minimum(0.5 * most * (even + sum(rarity) / max(len(rarity), 1)), 1.0)
    steps = np.floor(np.cumsum(chances))  # systematic sampling, which never exceeds the budget
    rows = np.flatnonzero(np.diff(steps, prepend=0.0))
    return target.take(rows, 1 / chances[rows])

"""Proper scores of the predictions at rows whose responses are known.

See Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".
"""

import ast

import numpy as np
import pandas as pd
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Schema
from dqp_framework._posterior.distributions.curves import Chunk, Curves
from dqp_framework._posterior.distributions.predictive import (
    for_each,
    log_density,
    log_probability,
    predictive_quantiles,
)
from dqp_framework._posterior.distributions.rows import reduced_quantiles
from dqp_framework._posterior.queries.draws import Draws
from dqp_framework._posterior.queries.outcomes import Outcomes

SCORES = ("crps", "pinball", "log_density", "coverage")
SCORED_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_POINTS = 1000


def score_names(schema: Schema, names: tuple[str, ...] = SCORES) -> pd.Index:
    """Labels for scores. If the left side is a transform, their heading says so."""
    plain = isinstance(schema.left.expression.root, ast.Name)
    return pd.Index(names, name=None if plain else f"on the scale of {schema.response}")


def row_scores(
    fit: Draws, rows: Outcomes, levels: FloatArray, coverage: float, all_draws: bool, progress: bool
) -> FloatArray:
    """By row, each of ``SCORES``."""
    outer, censored = fit._interval_scores(coverage), rows.censored
    curves = fit._without_themselves(fit._using("mixtures", all_draws, progress), rows.own)
    means = fit._without_themselves(fit._using("means", all_draws, progress), rows.own)
    quantiles = reduced_quantiles(means, rows.predictors, levels, levels.shape, lambda q: q.mean(0))
    ends = predictive_quantiles(curves, rows.predictors, outer)
    densities = log_density(curves, rows.predictors, rows.values)
    if censored.any():
        theirs = fit._without_themselves(curves, rows.own[censored])
        densities[censored] = log_probability(
            theirs, rows.predictors.take(censored), rows.lower[censored], rows.upper[censored]
        )
    if (limits := rows.limits) is not None:
        densities -= log_probability(curves, rows.predictors, *limits)
    out = np.empty((rows.values.size, len(SCORES)))
    out[:, 2] = densities

    # Evenly spaced levels, each from another draw, give a stratified sample of the predictive.
    every = fit._without_themselves(fit._using("every", all_draws, progress), rows.own)
    size = max(every.count, _POINTS) if all_draws else _POINTS
    draws = np.random.default_rng(0).permutation(max(every.count, size))[:size] % every.count

    def fill(part: slice, chunk: Chunk) -> None:
        samples = _stratified(every, chunk, None if limits is None else limits[:, part])
        for row, sample in zip(range(part.start, part.stop), samples, strict=True):
            if limits is not None and np.isfinite(limits[:, row]).any():
                quantiles[row] = np.quantile(sample, levels)
                ends[row] = np.quantile(sample, special.ndtr(outer))
            y = _possible(sample, rows.lower[row], rows.upper[row])
            errors = y[:, None] - quantiles[row]
            covered = (ends[row, 0] <= y) & (y <= ends[row, 1])
            pinball = np.mean(errors * (levels - (errors < 0)))
            out[row, [0, 1, 3]] = _crps(sample, y), pinball, covered.mean()

    for_each(fill, every.pick(draws).chunks(rows.predictors, 4))
    return out


def _stratified(curves: Curves, chunk: Chunk, limits: FloatArray | None) -> FloatArray:
    """By row, one response from each draw, in increasing order."""
    _, size, rows = chunk.eta.shape
    levels = np.repeat((np.arange(size)[:, None] + 0.5) / size, rows, axis=1)
    linked = np.sort(np.ascontiguousarray(chunk.quantiles(chunk.between(levels, limits))[..., 0].T))
    return curves.support.record(curves.bound.link.inverse(linked))


def _possible(sample: FloatArray, lower: float, upper: float) -> FloatArray:
    """The responses that a row may have had: the sample's in its interval, or the nearest end."""
    inside = sample[np.searchsorted(sample, lower) : np.searchsorted(sample, upper, "right")]
    return inside if inside.size else np.array([min(max(sample[0], lower), upper)])


def _crps(sample: FloatArray, y: FloatArray) -> float:
    """``E|X - Y| - E|X - X'| / 2``, for ``X`` in a sorted sample and ``Y`` in ``y``."""
    size, centred, y = sample.size, sample - sample[0], y - sample[0]
    sums, below = np.append(0.0, np.cumsum(centred)), np.searchsorted(centred, y)
    distance = np.mean(y * (2 * below - size) + sums[-1] - 2 * sums[below]) / size
    return float(distance - centred @ np.arange(1.0 - size, size, 2) / size**2)

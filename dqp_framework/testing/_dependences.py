"""The check of a dependence."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors, prepare
from dqp_framework._interfaces.dependence import Conditional, Dependence, Residuals
from dqp_framework._posterior.records.history import own_columns
from dqp_framework.testing._verdicts import checking, require, require_saving

_TRIAL_ROWS = 80


def check_dependence(dependence: Dependence, formula: str = "y ~ x", data: Any = None) -> None:
    """Check that a dependence gives conditional laws whose product is a joint density.

    Each row must use only the known rows that it is allowed, must not be swayed by the other rows
    that are asked with it, and must have the spread of ``alone`` when it has no neighbours.

    Args:
        dependence: An instance, before it has learned.
        formula, data: A small table to try it on. By default it is a series ``y`` along ``x``,
            with a column of numbers for each name that the dependence reads.
    """
    with checking(dependence, Dependence):
        require_saving(dependence)
        table = _series(dependence.reads() or ()) if data is None else data
        training = prepare(formula, table, resolution=0, beside=dependence.reads())
        own, size = own_columns(dependence, training.predictors), training.predictors.size
        order = np.asarray(dependence.order(own))
        require(np.array_equal(np.sort(order), np.arange(size)), "order must list each row once.")
        values = (training.response.values - training.response.values.mean())[order]
        known = Residuals(own.take(order), values, np.ones(size), np.stack([values, values]))
        learned = dependence
        for _ in range(2):
            learned = learned.learn(known)
            require(isinstance(learned, Dependence), "learn must return a Dependence.")
        require(learned.reads() == dependence.reads(), "learn must not change what it reads.")
        rows, none = np.arange(size), np.full(size, -1)
        for before, without in ((rows, none), (np.full(size, size), rows), (0 * rows, none)):
            _require_laws(learned, known, before, without)
        require_saving(learned, lambda d: _flat(d.condition(known, known.predictors, rows, none)))
        require(np.isfinite(list(learned.describe().values())), "describe must give numbers.")


def _series(names: tuple[str, ...]) -> pd.DataFrame:
    rng, x = np.random.default_rng(0), np.arange(_TRIAL_ROWS, dtype=float)
    others = {name: x + rng.random(x.size) for name in names}
    y = np.sin(x / 5) + 0.3 * rng.normal(size=x.size)
    return pd.DataFrame({**others, "x": x, "y": y}).sample(frac=1, random_state=0)


def _flat(law: Conditional) -> FloatArray:
    """By row, every number of its law."""
    noise = np.broadcast_to(law.noise, law.spread.shape)
    weights = law.weights @ np.eye(law.weights.shape[1])
    return np.column_stack([weights, law.spread, noise, *law.features.values()])


def _require_laws(
    dependence: Dependence, known: Residuals, before: IntArray, without: IntArray
) -> None:
    def laws(given: Residuals, rows: Predictors, some: Any = slice(None)) -> Conditional:
        return dependence.condition(given, rows.take(some), before[some], without[some])

    law, size = laws(known, known.predictors), before.size
    require(
        (sparse.issparse(law.weights) or isinstance(law.weights, LinearOperator))
        and law.weights.shape == (size, size),
        "weights must be a sparse matrix or a LinearOperator, with a row for each row and a column "
        "for each known row.",
    )
    require(np.shape(law.spread) == (size,), "spread must have one value for each row.")
    whole = _flat(law)
    require(np.isfinite(whole) & (law.spread[:, None] > 0), "a law is not finite and positive.")
    require(law.noise <= law.spread * (1 + 1e-9), "noise is a part of spread, so cannot exceed it.")
    barred = (np.arange(size) >= before[:, None]) | (np.arange(size) == without[:, None])
    weights = np.abs(whole[:, :size][barred])
    require(weights < 1e-10, "a row has weight on a known row that it may not use.")
    excess = np.abs(law.spread - dependence.alone(known.predictors))[before == 0]
    require(excess < 1e-9, "spread must be 1 with no neighbours, or what alone says.")
    for row in (0, size // 2, size - 1):
        require(
            np.allclose(_flat(laws(known, known.predictors, [row])), whole[row], atol=1e-8),
            "a row's law depends on which other rows are asked with it.",
        )
        values = np.where(barred[row], 10 * np.ptp(known.values), known.values)
        changed = Residuals(known.predictors, values, known.weights, values[None])
        require(
            np.allclose(_flat(laws(changed, known.predictors, [row])), whole[row], atol=1e-8),
            "a row's law reads the residual of a known row that it may not use.",
        )

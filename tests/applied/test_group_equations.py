"""The sparse equations of groups, against dense Gaussian conditioning."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework import Residuals, testing
from dqp_framework._data import prepare
from dqp_framework._fitting.binding.groupings import take_groups
from dqp_framework._posterior.records.history import own_columns
from dqp_plugins import Exponential, Neighbours
from dqp_plugins._groups import precision
from dqp_plugins._groups.groups import Groups

SIZE, KNOWN = 70, 60
# A ring of nine areas, a pair and an island.
GRAPH = {i: [(i + 1) % 9] for i in range(9)} | {9: [10], 11: []}
CASES = {
    "level": "(1 | g)",
    "slope": "(1 + x | g)",
    "uncorrelated": "(1 + x || g)",
    "nested": "(1 | h / g)",
    "crossed": "(1 + x | g) + (1 | h)",
    "areas": "(1 | h)",
    "neighbours": "(1 | g)",
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    g, h, x = rng.integers(11, size=SIZE), rng.integers(4, size=SIZE), rng.random(SIZE)
    g[-2:] = 11  # a group that no known row has
    y = rng.normal(size=12)[g] * (1 + x) + h / 2 + np.sin(6 * x) + 0.5 * rng.normal(size=SIZE)
    return pd.DataFrame({"g": g, "h": h, "x": x, "y": y - y.mean()})


@pytest.fixture(scope="module", params=CASES)
def case(request, table):
    """What was learned, the known rows, all rows, and the covariance of all rows."""
    graph = {"g": GRAPH} if request.param == "areas" else None
    training = prepare(f"y ~ x + {CASES[request.param]}", table, graph=graph)
    groups, covariance = Groups(take_groups(dqp.Model(), training)[0]), np.eye(SIZE)
    if request.param == "neighbours":
        kernel = Exponential(0.3)
        groups = attrs.evolve(groups, within=Neighbours(kernel, nugget=0.4), near=("x",))
        covariance = 0.4 * covariance + 0.6 * kernel(table["x"].to_numpy())
    rows, values = own_columns(groups, training.predictors), training.response.values[:KNOWN]
    known = Residuals(rows.take(slice(KNOWN)), values, np.ones(KNOWN), values[None])
    groups = groups.learn(known)
    for grouping, factor in zip(groups.groupings, groups._factors, strict=True):
        loadings, codes = grouping.loadings(rows) @ factor, [rows.codes[n] for n in grouping.by]
        alike = np.all([own[:, None] == own for own in codes], axis=0)
        if grouping.edges is not None:
            alike = np.linalg.inv(grouping.prior(12).toarray())[np.ix_(codes[0], codes[0])]
        covariance = covariance + alike * (loadings @ loadings.T)
    return groups, known, rows, covariance / groups.total


def dense_law(covariance, row, given):
    weights = np.zeros(KNOWN)
    weights[given] = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, row])
    return weights, np.sqrt(covariance[row, row] - weights @ covariance[:KNOWN, row])


def assert_exact(case, asked, before, without, givens):
    groups, known, rows, covariance = case
    law = groups.condition(known, rows.take(asked), before, without)
    weights, spreads = zip(*map(dense_law, [covariance] * len(asked), asked, givens), strict=True)
    np.testing.assert_allclose(law.weights @ np.eye(KNOWN), weights, atol=1e-7)
    np.testing.assert_allclose(law.spread, spreads, rtol=1e-7)


def test_new_rows_are_conditioned_exactly(case):
    asked = np.arange(KNOWN, SIZE)
    assert_exact(case, asked, 0 * asked + KNOWN, 0 * asked - 1, [np.arange(KNOWN)] * asked.size)


def test_a_row_is_left_out_exactly(case):
    asked = np.arange(KNOWN)
    assert_exact(case, asked, 0 * asked + KNOWN, asked, [np.delete(asked, i) for i in asked])


def test_the_first_row_of_a_batch_is_conditioned_exactly(case):
    asked = case[0]._solution(case[1]).ends[1:-1]
    assert_exact(case, asked, asked, 0 * asked - 1, list(map(np.arange, asked)))


def test_joint_errors_have_the_conditional_covariance(case):
    groups, known, rows, covariance = case
    normals = np.random.default_rng(1).normal(size=(SIZE - KNOWN, count := 20_000))
    found = np.cov(groups.errors(known, rows.take(slice(KNOWN, None)), normals))
    exact = np.linalg.inv(np.linalg.inv(covariance)[KNOWN:, KNOWN:])
    errors = np.sqrt((np.outer(np.diag(exact), np.diag(exact)) + exact**2) / count)
    assert np.abs((found - exact) / errors).max() < 4.5


def test_other_parameters_get_their_own_solution(case):
    groups, known, *_ = case
    other = attrs.evolve(groups, parameters=groups.parameters + 1)
    assert other._solution(known) is not groups._solution(known)


def test_a_law_can_be_sent_to_a_worker(case):
    groups, known, rows, _ = case
    law = groups.condition(known, rows, np.full(SIZE, KNOWN), np.full(SIZE, -1))
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(law)).weights @ known.values, law.weights @ known.values
    )


def test_groups_pass_the_check_of_a_dependence(table):
    formula = "y ~ x + (1 + x | g) + (1 | h)"
    groups = Groups(take_groups(dqp.Model(), prepare(formula, table))[0])
    testing.check_dependence(groups, formula, table)


def test_variances_stay_near_where_columns_are_shared(monkeypatch):
    monkeypatch.setattr(precision, "_MOST_COLOURS", 64)
    ties = np.random.default_rng(0).random((600, 150)) < 0.03
    matrix = np.eye(150) + ties.T.astype(float) @ ties
    elimination = precision.Elimination(matrix, np.zeros(150, dtype=int))
    root = precision.Precision(matrix, elimination).root()
    assert root.shape[1] == 64
    ratios = np.sum(root**2, axis=1) / np.diag(np.linalg.inv(matrix))
    assert np.abs(ratios - 1).max() < 4 * np.sqrt(2 / 64)
    assert abs(ratios.mean() - 1) < 0.02

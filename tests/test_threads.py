import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dqp_framework as dqp
from dqp_framework._threads import in_threads
from dqp_framework.engine import _target


def test_results_keep_their_order_and_items_are_taken_lazily():
    taken = []
    results = in_threads(lambda i: i * i, (taken.append(i) or i for i in range(50)))
    assert next(results) == 0
    assert len(taken) < 10
    assert list(results) == [i * i for i in range(1, 50)]


def test_one_item_runs_in_the_callers_thread():
    assert list(in_threads(lambda _: threading.get_ident(), [0])) == [threading.get_ident()]


@pytest.mark.parametrize("kept", [0, 1000])
def test_a_gradient_in_pieces_is_that_of_the_whole(monkeypatch, kept):
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=203), "y": rng.lognormal(size=203)}
    target = dqp.Model(response="log_normal").bind("y ~ x", data)
    weights = target.prior.draw(1, rng)[0][0]
    value, gradient = target.log_likelihood_and_gradient(weights)
    monkeypatch.setattr(_target, "_PAIR_OF_PARTS", 50)
    monkeypatch.setattr(_target, "_KEPT_PARTS", kept)
    found_value, found_gradient = target.log_likelihood_and_gradient(weights)
    assert len(list(target._parts())) == 8
    assert_allclose(found_value, value, rtol=1e-10)
    assert_allclose(found_gradient, gradient, rtol=1e-8, atol=1e-8)

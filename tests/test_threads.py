import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import dqp_framework as dqp
from dqp_framework import _threads
from dqp_framework._fitting.sampling import chains
from dqp_framework._threads import at_most, in_threads, one_blas_thread
from dqp_framework.engine._model import target as _target


def test_results_keep_their_order_and_items_are_taken_lazily():
    taken = []
    results = in_threads(lambda i: i * i, (taken.append(i) or i for i in range(50)))
    assert next(results) == 0
    assert len(taken) < 10
    assert list(results) == [i * i for i in range(1, 50)]


def test_one_item_runs_in_the_callers_thread():
    assert list(in_threads(lambda _: threading.get_ident(), [0])) == [threading.get_ident()]


def test_one_worker_starts_no_thread():
    with at_most(1):
        assert set(in_threads(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_blas_is_held_and_released_whichever_threads_ask():
    def counts():
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
        return {library["num_threads"] for library in blas.info()}

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        other.submit(one_blas_thread.__enter__).result()
        with one_blas_thread:
            other.submit(one_blas_thread.__exit__).result()
            assert counts() == {1}
        assert counts() == {2}


class ProcessBlas:
    """A library with one limit, as OpenBLAS has with its own threads."""

    num_threads = 8

    def set_num_threads(self, count):
        self.num_threads = count


class ThreadBlas(ProcessBlas, threading.local):
    """A library with a limit for each thread, as OpenBLAS has with OpenMP."""


@pytest.fixture
def blas(monkeypatch):
    """A function that gives the limits of both kinds of library, as its thread sees them."""
    libraries = [ProcessBlas(), ThreadBlas()]
    monkeypatch.setitem(vars(one_blas_thread), "_libraries", libraries)
    monkeypatch.setattr(_threads, "core_count", lambda: 2)
    return lambda *_: tuple(library.num_threads for library in libraries)


def test_overlapping_threads_each_hold_and_restore_their_own_limit(blas):
    with ThreadPoolExecutor(1) as other:
        other.submit(one_blas_thread.__enter__).result()
        with one_blas_thread:
            with one_blas_thread:
                assert blas() == other.submit(blas).result() == (1, 1)
            other.submit(one_blas_thread.__exit__).result()
            assert blas() == (1, 1)
            assert other.submit(blas).result() == (1, 8)
        assert blas() == other.submit(blas).result() == (8, 8)


def test_helper_threads_hold_blas_if_their_caller_does(blas):
    assert set(in_threads(blas, range(6))) == {(8, 8)}
    with one_blas_thread:
        assert set(in_threads(blas, range(6))) == {(1, 1)}


def test_every_chain_runs_with_blas_held(blas, monkeypatch):
    seen, copy = set(), chains.working_copy

    def watched(state):
        seen.add((threading.get_ident(), blas()))
        return copy(state)

    monkeypatch.setattr(chains, "working_copy", watched)
    with pytest.warns(dqp.ConvergenceWarning), ThreadPoolExecutor(2) as pool:
        dqp.fit("foodexp ~ income", dqp.datasets.engel(), warmup=5, draws=5, executor=pool, seed=0)
    assert {thread for thread, _ in seen} - {threading.get_ident()}
    assert {limits for _, limits in seen} == {(1, 1)}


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

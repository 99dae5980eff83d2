"""Chains and groups get the same draws wherever they run."""

import concurrent.futures as futures
import multiprocessing
import os
import pickle
import signal

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework._fitting import by_group as groups_module

FORMULA = "foodexp ~ income"
DATA = dqp.datasets.engel().head(60).assign(town=list("bca") * 20)
RUN = {"chains": 3, "draws": 20, "warmup": 20, "seed": 1, "progress": False}
MODEL = dqp.Model(scale="constant")

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


@pytest.fixture(scope="module")
def local():
    return MODEL.fit(FORMULA, DATA, workers=1, **RUN)._draws


@pytest.fixture(scope="module")
def groups():
    return MODEL.fit_groups(FORMULA, DATA, "town", workers=1, **RUN)


def assert_same_groups(found, expected):
    assert list(found) == list(expected)
    for town, fit in found.items():
        assert np.array_equal(fit._draws, expected[town]._draws)
        assert np.array_equal(fit.predict(), expected[town].predict())


def test_any_number_of_threads(local, groups):
    assert np.array_equal(MODEL.fit(FORMULA, DATA, workers=3, **RUN)._draws, local)
    assert not np.array_equal(local[0], local[1])
    assert not np.array_equal(MODEL.fit(FORMULA, DATA, **RUN | {"seed": 2})._draws, local)
    with futures.ThreadPoolExecutor(2) as pool:
        assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=pool, **RUN)._draws, local)
        assert_same_groups(MODEL.fit_groups(FORMULA, DATA, "town", executor=pool, **RUN), groups)


class Killing(futures.Executor):
    """Kills a worker of the test's own executor as soon as the third task has been sent."""

    def __init__(self, executor, pid):
        self.executor, self.pid, self.sent = executor, pid, 0

    def submit(self, task, *arguments):
        future = self.executor.submit(task, *arguments)
        self.sent += 1
        if self.sent == 3:
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        return future


@pytest.mark.slow
def test_a_process_pool_even_if_its_worker_dies(local, groups):
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=pool, **RUN)._draws, local)
        with pytest.warns(dqp.ConvergenceWarning, match="Where town is 'b'.*not converged"):
            found = MODEL.fit_groups(FORMULA, DATA, "town", executor=pool, **RUN)
        assert_same_groups(found, groups)
        killing = Killing(pool, pool.submit(os.getpid).result())
        with pytest.warns(dqp.DQPWarning, match="lost a worker"):
            found = MODEL.fit_groups(FORMULA, DATA, "town", executor=killing, **RUN)
        assert_same_groups(found, groups)
        with pytest.warns(dqp.DQPWarning, match="lost a worker"):
            assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=pool, **RUN)._draws, local)


@pytest.mark.slow
def test_a_dask_cluster_even_if_its_workers_die(local, groups, dask_client):
    # Two are killed, and Dask does not always start a replacement.
    with dask_client(3) as client:

        def killing():
            return Killing(
                client.get_executor(pure=False), client.submit(os.getpid, pure=False).result()
            )

        first = killing()
        assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=first, **RUN)._draws, local)
        assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=client, **RUN)._draws, local)
        second = killing()
        assert second.pid != first.pid
        assert_same_groups(MODEL.fit_groups(FORMULA, DATA, "town", executor=second, **RUN), groups)
        assert_same_groups(MODEL.fit_groups(FORMULA, DATA, "town", executor=client, **RUN), groups)
        assert killing().pid != second.pid


def test_each_group_has_its_own_rows(groups):
    assert list(groups) == ["a", "b", "c"]
    for town, fit in groups.items():
        assert fit.predict().index.equals(DATA.index[DATA.town == town])


def test_messages_name_the_group():
    data = DATA.copy()
    data.loc[0, "town"], data.loc[2, "income"] = None, np.nan
    data.loc[data.town == "c", "foodexp"] = 1.0
    with (
        pytest.warns(dqp.DataWarning) as caught,
        pytest.raises(dqp.DataError, match=r"Where town is 'c'.*constant"),
    ):
        MODEL.fit_groups(FORMULA, data, "town", **RUN)
    assert "1 of 60 rows were left out because 'town'" in str(caught[0].message)
    assert "Where town is 'a': 1 of 20 rows" in str(caught[1].message)


@pytest.mark.parametrize(
    ("by", "arguments", "message"),
    [
        ("twon", {}, "Did you mean 'town'"),
        (["town"], {}, "one column"),
        ("town", {"weights": np.ones(60)}, "name of a column"),
        ("town", {"censored": ["none"] * 60}, "name of a column"),
        ("town", {"checkpoint": "run.nc"}, "checkpoint"),
    ],
)
def test_bad_arguments_for_groups(by, arguments, message):
    with pytest.raises(dqp.DQPError, match=message):
        MODEL.fit_groups(FORMULA, DATA, by, **arguments)


def test_ctrl_c_keeps_the_finished_groups_and_stops_the_rest(groups, monkeypatch):
    results_of, run, seen = groups_module.results_of, groups_module.run, []

    def first_only(*arguments):
        yield next(results_of(*arguments))
        raise KeyboardInterrupt

    def noting(*arguments):
        seen.append(arguments)
        return run(*arguments)

    monkeypatch.setattr(groups_module, "results_of", first_only)
    monkeypatch.setattr(groups_module, "run", noting)
    with pytest.warns(dqp.ConvergenceWarning, match="only 1 of 3 groups"):
        found = MODEL.fit_groups(FORMULA, DATA, "town", workers=1, **RUN)
    assert_same_groups(found, {"a": groups["a"]})
    with pytest.raises(futures.CancelledError):
        run(*seen[0])


class Pickling(futures.Executor):
    """Stands for a pool of one process, and notes the size of what it is sent."""

    def __init__(self):
        self.sizes = []

    def submit(self, task, *arguments):
        self.sizes.append(len(sent := pickle.dumps(arguments)))
        future = futures.Future()
        future.set_result(task(*pickle.loads(sent)))
        return future


def test_a_pool_is_sent_the_plan_once(local):
    pool = Pickling()
    assert np.array_equal(MODEL.fit(FORMULA, DATA, executor=pool, **RUN)._draws, local)
    largest, second = sorted(pool.sizes, reverse=True)[:2]
    assert largest > 3 * second

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_plugins.paper.study import published_amse, run_study
from dqp_plugins.paper.study._command import main

pytest.importorskip("statsmodels")

SMALL = {"scenarios": ["3-1"], "draws": 10, "progress": False}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, run_study(folder, 2, **SMALL)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


def test_the_published_tables_are_whole():
    counts = published_amse().dropna().groupby(["scenario", "T", "n"])["method"].nunique()
    assert list(counts) == [6] * 32


def test_the_table_summarises_the_trials(finished):
    folder, table = finished
    trials = pd.read_csv(folder / "trials.csv", comment="#").query("T == 7 and n == 300")["DQP"]
    row = table.query("T == 7 and n == 300 and method == 'DQP'").iloc[0]
    paper = published_amse().query("scenario == '3-1' and T == 7 and n == 300 and method == 'DQP'")
    gap = trials.mean() - paper["amse"].item()
    assert row["z"] == pytest.approx(gap / np.hypot(trials.sem(), paper["se"].item()))
    pd.testing.assert_frame_equal(pd.read_csv(folder / "amse.csv"), table)
    assert f"{row['amse']:.4f} ({row['se']:.4f})" in (folder / "amse.md").read_text("utf-8")
    assert (folder / "amse.png").read_bytes().startswith(b"\x89PNG")


def test_only_the_pyramid_follows_a_sine(finished):
    errors = finished[1].query("n == 300").pivot(index="T", columns="method", values="amse")
    x = np.arange(1, 11)
    best_line = np.mean((np.polyval(np.polyfit(x, np.sin(x), 1), x) - np.sin(x)) ** 2)
    assert errors["DQP"].max() < best_line < errors[["DQP-lm", "quantreg"]].min(axis=None)


def test_a_torn_ledger_is_completed_with_the_same_results(finished, copy):
    ledger = copy / "trials.csv"
    ledger.write_bytes(ledger.read_bytes()[:-5])
    with Counting(1) as executor:
        table = run_study(copy, 2, executor=executor, **SMALL)
    assert executor.submitted == 1
    pd.testing.assert_frame_equal(table, finished[1], check_exact=True)


def test_more_replicates_fit_only_the_new_data_sets(copy):
    with Counting(1) as executor:
        table = run_study(copy, 3, executor=executor, **SMALL)
    assert executor.submitted == 4
    assert (table["replicates"] == 3).all()


def test_a_folder_with_other_settings_is_refused_and_kept(finished, copy):
    with pytest.raises(dqp.StorageError, match="seed=0"):
        run_study(copy, 2, seed=1, **SMALL)
    assert (copy / "trials.csv").read_bytes() == (finished[0] / "trials.csv").read_bytes()


def test_a_damaged_line_is_named(copy):
    with (copy / "trials.csv").open("a") as file:
        file.write("3-1,oops\n")
    with pytest.raises(dqp.StorageError, match="line 11"):
        run_study(copy, 2, **SMALL)


@pytest.mark.parametrize(
    "bad", [{"replicates": 1}, {"seed": -1}, {"scenarios": ["4-1"]}, {"executor": 2}]
)
def test_bad_arguments_are_named(tmp_path, bad):
    with pytest.raises(dqp.ModelError, match=next(iter(bad))):
        run_study(tmp_path, **bad)


def test_the_command_prints_the_agreement(finished, copy, capsys):
    assert main([str(copy), "--replicates", "2", "--scenarios", "3-1", "--draws", "10"]) == 0
    close = finished[1].query("method != 'quantreg' and abs(z) <= 3")
    assert f"{len(close)} of the 8 DQP and DQP-lm entries" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_goes_on_after_a_kill_and_matches_threads(finished, tmp_path):
    options = ["--scenarios", "3-1", "--draws", "10", "--workers", "2", "--replicates"]
    command = [sys.executable, "-m", "dqp_plugins.paper.study", str(tmp_path), *options]
    ledger = tmp_path / "trials.csv"
    with subprocess.Popen([*command, "1000"], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (ledger.exists() and b"3-1" in ledger.read_bytes()):
            time.sleep(0.05)
        process.kill()
        process.communicate(timeout=300)  # the pipe closes only once the workers have left too
    subprocess.run([*command, "2"], check=True)
    assert (tmp_path / "amse.csv").read_text() == (finished[0] / "amse.csv").read_text()

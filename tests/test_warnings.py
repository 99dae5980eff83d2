"""Keeping a warning back in one thread leaves the other threads, and the filters, as they were."""

import ast
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dqp_framework as dqp
import dqp_plugins
from dqp_framework._errors import data_warnings_withheld, warn
from dqp_framework._files.workbook import _openpyxl_silenced


def test_only_the_command_swaps_the_filters_since_it_owns_its_process():
    users = [
        path
        for package in (dqp, dqp_plugins)
        for path in Path(package.__file__).parent.rglob("*.py")
        if "'catch_warnings'" in ast.dump(ast.parse(path.read_bytes()))
    ]
    assert [path for path in users if path.parent.name != "_cli"] == []


def test_only_this_threads_data_warnings_are_withheld():
    with warnings.catch_warnings(record=True, action="always") as given:
        with data_warnings_withheld() as held, ThreadPoolExecutor(1) as other:
            warn("mine", dqp.DataWarning)
            warn("another kind", dqp.ConvergenceWarning)
            other.submit(warn, "another thread", dqp.DataWarning).result()
        warn("later", dqp.DataWarning)
    assert held == ["mine"]
    assert [str(each.message) for each in given] == ["another kind", "another thread", "later"]
    assert given[-1].filename == __file__


@pytest.mark.filterwarnings("error")
def test_workbooks_whose_reading_overlaps_leave_no_filter_behind():
    before = list(warnings.filters)
    first, second = _openpyxl_silenced(), _openpyxl_silenced()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        warnings.warn_explicit("no style", UserWarning, "reader.py", 1, module="openpyxl.reader")
    assert warnings.filters == before

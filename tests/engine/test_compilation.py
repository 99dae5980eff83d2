"""The loops run whichever numba is installed, and whatever has happened to its cache."""

import importlib
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import codegen, compiler

from dqp_framework.engine._compiler import digest, jit, linking

PLAIN = (compiler.Compiler, compiler.Compiler)
FILES = {
    "jit_base": "OFFSET = 1.0",
    "jit_constants": "from jit_base import OFFSET\nSHIFT = (2 * OFFSET,)",
    "jit_settings": "import numpy as np\nFACTORS = np.array([3.0])",
    "jit_records": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')",
    "jit_callee": """
import jit_settings
from dqp_framework.engine.loops import inner
from jit_constants import SHIFT

@inner
def moved(x):
    return jit_settings.FACTORS[0] * x + SHIFT[0]
""",
    "jit_root": """
from dqp_framework.engine.loops import compiled
from jit_callee import moved

@compiled
def first(pair):
    return moved(pair.a)
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the files afresh and call the loop. It gives the result, and whether it was cached."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call(after_import=lambda: None):
        digest._file_digest.cache_clear()
        try:
            loop = importlib.import_module("jit_root").first
            after_import()
            result = loop(importlib.import_module("jit_records").Pair(10.0, 20.0))
            return result, bool(loop._cache_hits)
        finally:
            for name in FILES:
                sys.modules.pop(name, None)

    return call


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("jit_base", "1.0", "4.0", 38.0),
        ("jit_settings", "3.0", "5.0", 52.0),
        ("jit_records", "a b", "b a", 62.0),
        ("jit_callee", "x +", "x -", 28.0),
    ],
)
def test_a_change_to_anything_in_the_code_compiles_it(run, tmp_path, name, old, new, expected):
    assert run() == (32.0, False)
    edit(tmp_path / f"{name}.py", old, new)
    assert run() == (expected, False)
    assert run() == (expected, True)


def test_a_change_that_the_code_does_not_use_keeps_the_cache(run, tmp_path):
    run()
    edit(tmp_path / "jit_base.py", "OFFSET", "UNUSED = 0\nOFFSET")
    assert run() == (32.0, True)


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_was_cut_short_is_replaced(run, tmp_path, suffix, kept):
    run()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, int(kept * path.stat().st_size))
    assert run() == (32.0, False)
    assert run() == (32.0, True)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_can_be_neither_read_nor_written_is_done_without(run, tmp_path, pattern):
    run()
    # Permissions would not stop the superuser.
    (path,) = tmp_path.rglob(pattern)
    path.unlink()
    path.mkdir()
    assert run() == (32.0, False)


def test_no_folder_need_be_writable(run, tmp_path, monkeypatch):
    def block():
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        for name in ("cache", "__pycache__"):
            shutil.rmtree(tmp_path / name, ignore_errors=True)
            (tmp_path / name).touch()

    assert run(after_import=block) == (32.0, False)


def test_with_no_home_folder_none_is_made(run, tmp_path, monkeypatch):
    def block():
        monkeypatch.chdir(tmp_path)
        monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
        # This is its answer for a user with neither HOME nor an entry among the accounts.
        monkeypatch.setattr(os.path, "expanduser", os.fspath)
        shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
        (tmp_path / "__pycache__").touch()

    assert run(after_import=block) == (32.0, False)
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize("version", ["0.62.1", "0.65.1", "0.680.0", "1.0.0rc1"])
def test_an_untested_numba_gets_its_own_pipeline(version, monkeypatch, run):
    monkeypatch.setattr(numba, "__version__", version)
    assert linking.pipelines() == PLAIN
    monkeypatch.setattr(jit, "_ROOT", PLAIN[0])
    monkeypatch.setattr(jit, "_CALLEE", PLAIN[1])
    assert run() == (32.0, False)


def test_the_override_needs_the_method_that_it_overrides(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.68.1")
    assert linking.pipelines() == (linking.RootCompiler, linking.CalleeCompiler)
    monkeypatch.delattr(codegen.CPUCodeLibrary, "_optimize_final_module")
    assert linking.pipelines() == PLAIN


SCRIPT = """
import numpy as np
import dqp_framework as dqp

target = dqp.Model().bind("foodexp ~ income", dqp.datasets.engel()[:20])
value, gradient = target.log_likelihood_and_gradient(np.linspace(-0.1, 0.1, target.size))
found = [value, *gradient]
"""


@pytest.mark.slow
def test_the_loops_give_the_same_answers_without_compiling():
    names = {}
    exec(SCRIPT, names)
    refusal = "from dqp_plugins._triangular import cholesky\nprint(cholesky(-np.eye(2), 2, 2))"
    script = f"{SCRIPT}print(*found)\n{refusal}"
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert np.isfinite(names["value"])
    np.testing.assert_allclose(
        np.array(printed.split(), float), [*names["found"], np.nan], rtol=1e-8
    )

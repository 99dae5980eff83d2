"""The project's metadata agree with its code. `.ci/run` checks the built wheel."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import dqp_framework as dqp

ROOT = Path(__file__).resolve().parents[1]
CONFIG = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
EXTRAS = CONFIG["project"]["optional-dependencies"]
FOR_DEVELOPERS = {"benchmark", "docs", "lint", "test"}


def requirements(extra):
    """An extra's requirements, with those of the extras that it names."""
    found = set()
    for line in EXTRAS[extra]:
        own = re.fullmatch(r"dqp-framework\[(.*)\]", line)
        found.update(*map(requirements, own[1].split(",")) if own else [{line}])
    return found


def test_the_version_is_the_same_everywhere():
    cited = re.search(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert CONFIG["project"]["version"] == dqp.__version__ == cited


@pytest.mark.parametrize("extra", sorted(EXTRAS.keys() - FOR_DEVELOPERS - {"all"}))
def test_all_includes_every_optional_part(extra):
    assert requirements(extra) <= requirements("all")


def test_every_dependency_has_a_lower_bound():
    lines = set(CONFIG["project"]["dependencies"]).union(*map(requirements, EXTRAS))
    assert [line for line in lines if ">=" not in line] == []


def test_the_import_contract_names_every_private_module():
    contracts = CONFIG["tool"]["importlinter"]["contracts"]
    (contract,) = (each for each in contracts if each.get("source_modules") == ["dqp_plugins"])
    private = {f"dqp_framework.{path.stem}" for path in (ROOT / "dqp_framework").glob("_[!_]*")}
    assert private - set(contract["forbidden_modules"]) == set()


def test_every_public_name_resolves():
    assert [name for name in dir(dqp) if not hasattr(dqp, name)] == []


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = (
        "import contextlib, sys\n"
        "from dqp_framework._cli import main\n"
        "sys.argv = ['dqp', '--help']\n"
        "with contextlib.suppress(SystemExit): main()\n"
        "print(sorted({'matplotlib', 'numba', 'numpy', 'pandas', 'scipy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.startswith("usage: dqp"), result.stderr
    assert result.stdout.splitlines()[-1] == "[]"

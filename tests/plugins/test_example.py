"""The example plug-in passes its own tests once its entry point is visible."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).resolve().parents[2] / "plugins" / "example"


@pytest.mark.slow
def test_the_example_passes_its_own_tests(tmp_path):
    # Writing the metadata that an installer would write keeps the test off the network.
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    record = tmp_path / "dqp_example-0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: 0\n")
    hooks = [f"{key} = {value}" for key, value in project["entry-points"]["dqp_framework"].items()]
    (record / "entry_points.txt").write_text("\n".join(["[dqp_framework]", *hooks]))
    paths = [str(tmp_path), str(EXAMPLE / "src"), *filter(None, [os.environ.get("PYTHONPATH")])]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"],
        cwd=EXAMPLE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout

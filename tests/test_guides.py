"""Every page of the manual runs as it is written, from top to bottom, in an empty folder.

- The ``python`` blocks of a page share one namespace.
- In ``sh`` and ``console`` blocks, the lines that start with ``dqp`` are run.
- A ``text`` block directly after a ``python`` block is what that block must print.
- A warning of the library's fails the page. A ``python`` block that is meant to give one has a
  comment that names it on the line before, such as ``<!-- warns: DataWarning -->``.
"""

import contextlib
import io
import re
import shlex
import sys
import types
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

import dqp_framework as dqp
from dqp_framework._cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
FENCE = re.compile(
    r"^(?:<!-- warns: (?P<warning>\w+) -->\n)?"
    r"```(?P<language>.*)\n(?P<code>(?:.*\n)*?)```\n"
    r"(?:\n```text\n(?P<printed>(?:.*\n)*?)```\n)?",
    re.MULTILINE,
)
# Any other language is refused, so that a block marked "py" cannot go unrun.
NOT_RUN = {"text", "toml", "{toctree}", "{image}"}


def run_python(code, place, names, expected):
    with (
        warnings.catch_warnings(record=True, action="always", category=dqp.DQPWarning) as caught,
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        exec(compile(code, place, "exec"), names)
    ours = [each.message for each in caught if issubclass(each.category, dqp.DQPWarning)]
    assert {type(warning).__name__ for warning in ours} == expected, ours
    return output.getvalue()


def run_commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] != ["dqp"]:
            assert not any(word.split("/")[-1] == "dqp" for word in words), f"cannot run: {line}"
            continue
        redirected = words[-2:-1] == [">"]
        with (
            warnings.catch_warnings(action="error", category=dqp.DQPWarning),
            contextlib.redirect_stdout(io.StringIO()) as output,
        ):
            assert main(words[1:-2] if redirected else words[1:]) == 0, line
        if redirected:
            Path(words[-1]).write_text(output.getvalue(), encoding="utf-8")


def run_page(page, names):
    text = page.read_text(encoding="utf-8")
    assert not re.search("```|~~~", FENCE.sub("", text)), "a block is indented or left open"
    for block in FENCE.finditer(text):
        language, code = block["language"].split(" ")[0], block["code"]
        if language == "python":
            # The blank lines make a traceback give the page's own line numbers.
            above = "\n" * text.count("\n", 0, block.start("code"))
            printed = run_python(above + code, str(page), names, {block["warning"]} - {None})
            if block["printed"] is not None:
                assert printed.split() == block["printed"].split(), printed
        elif language in ("sh", "console"):
            run_commands(code)
        else:
            assert language in NOT_RUN, f"no rule for a block marked {language!r}"


@pytest.fixture
def names(tmp_path, monkeypatch, own_classes):
    """The namespace of a fresh script in an empty folder."""
    script = types.ModuleType("guide")
    monkeypatch.setitem(sys.modules, script.__name__, script)
    monkeypatch.chdir(tmp_path)
    yield vars(script)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.stem)
def test_the_page_runs(page, names):
    run_page(page, names)


WARN = "import warnings, dqp_framework as dqp\nwarnings.warn('doubtful', dqp.DataWarning)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nassert False, 'ran'\n```\n", "ran"),
        ("```python\nprint(41)\n```\n\n```text\n42\n```\n", "41"),
        (f"```python\n{WARN}\n```\n", "doubtful"),
        (f"<!-- warns: ConvergenceWarning -->\n```python\n{WARN}\n```\n", "doubtful"),
        ("<!-- warns: DataWarning -->\n```python\npass\n```\n", "DataWarning"),
        ("```sh\ndqp summary absent.nc\n```\n", "absent.nc"),
        ("```console\n$ dqp plugins\n```\n", "cannot run"),
        ("```py\npass\n```\n", "no rule"),
        ("- item\n\n  ```python\n  pass\n  ```\n", "indented"),
    ],
)
def test_a_faulty_page_fails(text, message, names):
    Path("page.md").write_text(text, encoding="utf-8")
    with pytest.raises(AssertionError, match=message):
        run_page(Path("page.md"), names)

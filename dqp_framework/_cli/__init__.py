"""The ``dqp`` command. Nothing heavy is imported until the arguments have been read."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from dqp_framework._cli.arguments import parse
from dqp_framework._errors import DQPError

# The statuses that a shell reports for SIGINT and SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected output would otherwise take a code page that may lack the data's letters.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        try:
            _run(sys.argv[1:] if argv is None else argv)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        print("dqp: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except (DQPError, OSError, MemoryError) as error:
        reason = "Out of memory. Use fewer rows or draws." if type(error) is MemoryError else error
        print(f"dqp: error: {reason}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return 1
    return 0


def _run(argv: Sequence[str]) -> None:
    arguments = parse(argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        importlib.import_module(f"{__name__}.{arguments.command}").run(arguments)


def _show_warning(message: Warning | str, *_place: object, **_output: object) -> None:
    print(f"dqp: warning: {message}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes standard output again at exit, and would report the same failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

"""The study's command line."""

import argparse
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import threadpoolctl

from dqp_framework import DQPError
from dqp_plugins.paper._scenarios import SCENARIOS
from dqp_plugins.paper.study._run import run_study
from dqp_plugins.paper.study._table import agreement

_RESUME = "Run the same command again to go on from here."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m dqp_plugins.paper.study",
        description="Run the simulation study of An and MacEachern (2024), or resume it.",
    )
    parser.add_argument("folder", metavar="OUT_DIR", help="where the table and the figure go")
    parser.add_argument("--replicates", type=int, default=100, help="data sets a cell (100)")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    parser.add_argument("--scenarios", nargs="+", choices=list(SCENARIOS), help="(all)")
    parser.add_argument("--draws", type=int, default=500, help="draws for each data set (500)")
    parser.add_argument("--seed", type=int, default=0, help="(0)")
    return parser


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpoolctl.threadpool_limits(1)

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    if (workers := options.pop("workers")) is not None and workers < 1:
        parser.error(f"--workers must be at least 1, got {workers}")
    # Setting up so small a fit is mostly Python, which threads would have to take turns at.
    context = multiprocessing.get_context("spawn")
    try:
        with ProcessPoolExecutor(workers, context, _start_worker) as pool:
            table = run_study(**options, executor=pool, progress=sys.stderr.isatty())
    except DQPError as error:
        parser.error(str(error))
    except BrokenExecutor:
        print(f"A worker was killed. {_RESUME}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"Interrupted. {_RESUME}", file=sys.stderr)
        return 130
    print(f"Wrote amse.csv, amse.md and amse.png in {options['folder']}.\n{agreement(table)}")
    return 0

"""Running the trials that a folder does not have yet, and writing the results."""

import importlib.util
import itertools
import os
from collections.abc import Sequence
from concurrent.futures import Executor, Future, as_completed
from pathlib import Path

import pandas as pd
from tqdm.auto import tqdm

from dqp_framework import ModelError, StorageError
from dqp_framework.arguments import executor_for, whole_number
from dqp_plugins.paper._scenarios import SCENARIOS, STUDY_LEVELS
from dqp_plugins.paper.study._figure import draw
from dqp_plugins.paper.study._ledger import Ledger
from dqp_plugins.paper.study._table import compare, markdown
from dqp_plugins.paper.study._trial import SIZES, Trial, score


def run_study(
    folder: str | os.PathLike[str],
    replicates: int = 100,
    *,
    scenarios: Sequence[str] | None = None,
    draws: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the simulation study, and write ``amse.csv``, ``amse.md`` and ``amse.png``.

    Each finished data set is recorded in ``trials.csv``. The same call goes on after an
    interruption or a kill, and one with more ``replicates`` fits only the new data sets.

    Args:
        folder: Where to write. It is made if need be.
        replicates: Data sets for each scenario, number of levels and sample size.
        scenarios: Their names, such as ``["1-1"]``; by default all eight.
        draws: The length of the one chain that each data set gets.
        seed: The same seed gives the same results on any executor.
        executor: Any executor, or a Dask client; by default, a thread for each core.
        progress: Whether to show a progress bar.

    Returns:
        One row for each cell and method: ``amse`` and ``se``, the published figures, and ``z``,
        the gap between the two in combined standard errors.
    """
    replicates, draws = whole_number("replicates", replicates, 2), whole_number("draws", draws, 1)
    seed, names = whole_number("seed", seed, 0), _chosen(scenarios)
    if importlib.util.find_spec("statsmodels") is None:
        raise ModelError("The study needs statsmodels. In the clone, run: pip install '.[study]'")
    # Replicates go outermost, so that the progress bar's estimate sees every cell early.
    cells = list(itertools.product(names, STUDY_LEVELS, SIZES))
    trials = [Trial(*cell, replicate) for replicate in range(replicates) for cell in cells]
    out = Path(folder).expanduser()
    try:
        ledger = Ledger(out / "trials.csv", draws, seed)
    except OSError as error:
        raise StorageError(f"Cannot write in {out}: {error}. Give another folder.") from error
    waiting = [trial for trial in trials if trial not in ledger.errors]
    with (
        executor_for(executor, None) as pool,
        tqdm(total=len(trials), initial=len(trials) - len(waiting), disable=not progress) as bar,
    ):
        futures: dict[Future[tuple[float, ...]], Trial] = {}
        try:
            for trial in waiting:
                futures[pool.submit(score, trial, draws, seed)] = trial
            for future in as_completed(futures):
                ledger.add(futures[future], future.result())
                bar.update()
        finally:
            for future in futures:
                future.cancel()
    table = compare({trial: ledger.errors[trial] for trial in trials})
    table.to_csv(out / "amse.csv", index=False)
    (out / "amse.md").write_text(markdown(table), encoding="utf-8")
    draw(table, out / "amse.png")
    return table


def _chosen(scenarios: Sequence[str] | None) -> list[str]:
    if scenarios is None:
        return list(SCENARIOS)
    names = [scenarios] if isinstance(scenarios, str) else list(dict.fromkeys(scenarios))
    if not names or not set(names) <= set(SCENARIOS):
        raise ModelError(f"scenarios must be some of {list(SCENARIOS)}, got {scenarios!r}.")
    return names

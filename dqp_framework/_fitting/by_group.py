"""One fit for each group of rows."""

import contextlib
import threading
from collections.abc import Hashable, Iterator
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from dqp_framework._counts import as_seed
from dqp_framework._data import TrainingData, as_frame
from dqp_framework._data.tables.frames import column
from dqp_framework._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DQPError,
    ModelError,
    data_warnings_withheld,
)
from dqp_framework._fitting.finishing.pending import PendingWarning
from dqp_framework._fitting.preparing import prepare_for
from dqp_framework._fitting.run import Options, Outcome, Result, run
from dqp_framework._fitting.sampling.parallel import executor_for, results_of
from dqp_framework._parts import Parts

_DATA_OPTIONS = (
    "weights",
    "weight_kind",
    "censored",
    "resolution",
    "graph",
    "bounds",
    "monotone",
    "link",
    "clusters",
    "truncated",
    "missing",
)


def fit_groups(
    model: Parts,
    formula: str,
    data: Any,
    by: str,
    executor: Executor | None,
    given: dict[str, Any],
) -> dict[Hashable, Result]:
    """See :meth:`Model.fit_groups`. ``given`` has every argument of :meth:`Model.fit`."""
    shared = Options(**{name: given[name] for name in attrs.fields_dict(Options) if name in given})
    _check(given)
    groups = _split(as_frame(data), by)
    places = {key: f"Where {by} is {key!r}: " for key in groups}
    seeds = np.random.default_rng(as_seed(shared.seed)).integers(2**63, size=len(groups))
    data_options = {name: given[name] for name in _DATA_OPTIONS}
    stop, calls = threading.Event(), []
    each = attrs.evolve(shared, progress=False, workers=1, stop=None if executor else stop)
    # Every group's data are checked here, before any sampling and where a warning can be seen.
    for (key, rows), seed in zip(groups.items(), seeds.tolist(), strict=True):
        training = _prepare(places[key], model, formula, rows, data_options)
        calls.append((places[key], model, training, given["levels"], attrs.evolve(each, seed=seed)))

    done: dict[int, Outcome] = {}
    try:
        with (
            executor_for(executor, shared.workers) as pool,
            contextlib.closing(results_of(pool, _fit_one, calls)) as results,
            tqdm(desc="groups", total=len(calls), disable=not shared.progress, leave=False) as bar,
        ):
            for position, outcome in results:
                done[position] = outcome
                bar.update()
    except KeyboardInterrupt:
        if not done:
            raise
        message = f"Interrupted: only {len(done)} of {len(calls)} groups were fitted."
        PendingWarning(message, ConvergenceWarning).warn()
    finally:
        stop.set()
    return {key: done[i].announce(places[key]) for i, key in enumerate(groups) if i in done}


def _check(given: dict[str, Any]) -> None:
    if given["checkpoint"] is not None:
        raise ModelError("Groups cannot share a checkpoint file. Fit them one by one to use one.")
    if any(np.ndim(end) for end in given["truncated"] or ()):
        raise ModelError("With groups, give each limit of truncated as a column or a number.")
    for name in ("weights", "censored", "clusters"):
        value = given[name]
        parts = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
        if value is not None and not all(isinstance(part, str) for part in parts):
            raise ModelError(f"With groups, give {name} as the name of a column.")


def _split(frame: pd.DataFrame, by: str) -> dict[Hashable, pd.DataFrame]:
    if not isinstance(by, str):
        raise ModelError(f"by must be one column's name, got {by!r}. Combine several into one.")
    keys = column(frame, by)
    if keys.isna().all():
        raise DataError(f"No row has a value of {by!r}, so there are no groups.")
    if missing := int(keys.isna().sum()):
        message = f"{missing} of {len(frame)} rows were left out because {by!r} is missing."
        PendingWarning(message, DataWarning).warn()
    return dict(iter(frame.groupby(pd.Categorical(keys), observed=True)))


@contextlib.contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except DQPError as error:
        raise type(error)(f"{place}{error}") from error


def _prepare(
    place: str, model: Parts, formula: str, rows: pd.DataFrame, options: dict[str, Any]
) -> TrainingData:
    with _naming(place), data_warnings_withheld() as messages:
        training = prepare_for(model, formula, rows, **options)
    for message in messages:
        PendingWarning(message, DataWarning).warn(place)
    return training


def _fit_one(place: str, *arguments: Any) -> Outcome:
    with _naming(place):
        return run(*arguments)

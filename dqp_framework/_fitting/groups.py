"""One fit for each group of rows."""

import warnings
from collections.abc import Hashable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dqp_framework._data import as_frame
from dqp_framework._errors import DataError, DataWarning, DQPError, ModelError
from dqp_framework._fitting.parallel import executor_for, run_all
from dqp_framework._fitting.run import as_seed
from dqp_framework._posterior.fit import Fit

if TYPE_CHECKING:
    from dqp_framework._model import Model


def _fit_one(model: "Model", formula: str, label: str, rows: pd.DataFrame, options: Any) -> Fit:
    try:
        return model.fit(formula, rows, **options)
    except DQPError as error:
        raise type(error)(f"Where {label}: {error}") from error


def fit_groups(
    model: "Model",
    formula: str,
    data: Any,
    by: str,
    executor: Executor | None,
    options: dict[str, Any],
) -> dict[Hashable, Fit]:
    """See :meth:`Model.fit_groups`."""
    frame = as_frame(data)
    if by not in frame.columns:
        raise DataError(f"by={by!r} is not a column. The columns are {list(frame.columns)}.")
    if options.get("checkpoint") is not None:
        raise ModelError("Groups cannot share a checkpoint file. Fit them one by one to use one.")
    for name in ("weights", "censored"):
        if np.ndim(options.get(name)) and not all(isinstance(v, str) for v in options[name]):
            raise ModelError(f"With groups, give {name} as the name of a column.")
    if missing := int(frame[by].isna().sum()):
        message = f"{missing} of {len(frame)} rows were left out because {by!r} is missing."
        warnings.warn(message, DataWarning, stacklevel=3)
    groups = dict(iter(frame.groupby(by, observed=True)))
    seeds = np.random.default_rng(as_seed(options.get("seed"))).integers(2**63, size=len(groups))
    settings = {"progress": False, "workers": 1, **options}
    calls = [
        (model, formula, f"{by} is {key!r}", rows, {**settings, "seed": int(seed)})
        for (key, rows), seed in zip(groups.items(), seeds, strict=True)
    ]
    with executor_for(executor, None) as pool:
        return dict(zip(groups, run_all(pool, _fit_one, calls), strict=True))
